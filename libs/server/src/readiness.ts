import type { Worker } from '@hookstream/worker';
import type { Intake } from '@hookstream/ingest';
import type { Permission } from '@hookstream/log';
import { messageOf, SECOND_MS, within } from '@hookstream/model';
import { permissionsText } from './broker/permissions.js';
import type { NodeContext } from './context.js';

const PROBE_MS = 2 * SECOND_MS;

/** Names what keeps this node from doing its roles now. The log is asked each time, so the answer is never stale. */
export async function notReady(
  { log, registry, kafka, clock, problems }: NodeContext,
  { intake, worker }: { intake: Intake | undefined; worker: Worker | undefined },
): Promise<string[]> {
  // A source's own topic is left out: one that is denied is no reason to turn all callers away.
  const { prefix } = registry.topics;
  // So is what stops no work: a letter waits for its topic, and a caller is told of a type that takes no messages.
  const stopsWork = ({ operation, name }: Permission) =>
    !name.startsWith(`${prefix}dlt.`) && !(operation === 'WRITE' && name.startsWith(`${prefix}events.`));
  const asked = kafka?.stillDenied(prefix).then((denied) => denied.filter(stopsWork));
  const probe = Promise.all([asked, registry.catchUp()]).then(
    ([denied = []]) => (denied.length > 0 ? [`the brokers deny ${permissionsText(denied)}`] : []),
    (error: unknown) => [`the log cannot be read (${messageOf(error)})`],
  );
  const writeFailure = log.writeFailure?.();
  return [
    ...problems.all().flatMap(({ unready, cause }) => (unready ? [cause] : [])),
    ...(await within(clock, PROBE_MS, probe, () => [`the log has not answered for ${PROBE_MS} ms`])),
    ...(writeFailure === undefined ? [] : [`the log cannot be written (${writeFailure})`]),
    ...(intake?.writer.isFull() ? ['the log is not keeping up with the messages posted'] : []),
    ...(worker && !worker.isReady() ? ['the worker has not joined its consumer groups'] : []),
  ];
}
