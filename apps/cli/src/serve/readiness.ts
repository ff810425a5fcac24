import type { Worker } from '@hookstream/delivery';
import type { Intake } from '@hookstream/ingest';
import { messageOf, SECOND_MS, within } from '@hookstream/model';
import type { Context } from './context.js';

const PROBE_MS = 2 * SECOND_MS;

/** Names what keeps this node from doing its roles now. The log is asked each time, so the answer is never stale. */
export async function notReady(
  { registry, clock }: Context,
  { intake, worker }: { intake: Intake | undefined; worker: Worker | undefined },
): Promise<string[]> {
  const probe = registry.catchUp().then(
    () => [],
    (error: unknown) => [`the log cannot be read (${messageOf(error)})`],
  );
  return [
    ...(await within(clock, PROBE_MS, probe, () => [`the log has not answered for ${PROBE_MS} ms`])),
    ...(intake?.writer.isFull() ? ['the log is not keeping up with the messages posted'] : []),
    ...(worker && !worker.isReady() ? ['the worker has not joined its consumer groups'] : []),
  ];
}
