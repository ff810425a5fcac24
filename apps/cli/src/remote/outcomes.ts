import type { ActionOutcome, Wait } from '@hookstream/client';
import { count, counted } from '../terminal/table.js';
import { when } from './times.js';

export const waitText = ({ detail, until }: Wait) => (until === undefined ? detail : `${detail}, due ${when(until)}`);

/** What an action did, a line for each thing. */
export function outcomeLines({ sent, cancelled, waiting, leftOut }: ActionOutcome): string[] {
  const lines = [
    ...(sent > 0 ? [`Sending to ${counted(sent, 'endpoint')}.`] : []),
    ...(cancelled > 0 ? [`Stopped on its way to ${counted(cancelled, 'endpoint')}.`] : []),
    ...waiting.map((wait) => `${count(wait.count)} not sent yet: ${waitText(wait)}.`),
    ...leftOut.map((left) => `${count(left.count)} left out: ${left.detail} (${left.endpoints.join(', ')}).`),
  ];
  return lines.length > 0 ? lines : ['Nothing was changed.'];
}
