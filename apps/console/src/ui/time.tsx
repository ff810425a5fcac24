import { useSyncExternalStore } from 'react';
import { fullTime, relative } from '../text/format.js';

const listeners = new Set<() => void>();
let now = Date.now();

// One clock for the whole page.
setInterval(() => {
  now = Date.now();
  for (const listener of listeners) listener();
}, 1000);

function subscribe(listener: () => void): () => void {
  listeners.add(listener);
  return () => listeners.delete(listener);
}

/** How long ago or ahead, with the exact time on hovering. */
export function Time({ at }: { at: string | undefined }) {
  const text = useSyncExternalStore(subscribe, () => at && relative(Date.parse(at), now));
  return at === undefined ? (
    <span className="muted">–</span>
  ) : (
    <time dateTime={at} title={at}>
      {text}
    </time>
  );
}

export function ExactTime({ at }: { at: string }) {
  return (
    <time dateTime={at} title={at}>
      {fullTime(at)}
    </time>
  );
}
