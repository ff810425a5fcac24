import { setImmediate as turn } from 'node:timers/promises';
import { systemClock } from '@hookstream/model';

/** Its time moves only when it is told to. What is to run at once still does. */
export function steppedClock() {
  let [now, immediates] = [Date.UTC(2030, 0), 0];
  const timers = new Set();
  async function settle() {
    do await turn();
    while (immediates > 0);
  }
  return {
    now: () => now,
    elapsed: () => now,
    random: () => 0.5,
    after(delayMs, task) {
      if (delayMs > 0) {
        const timer = { at: now + delayMs, task };
        timers.add(timer);
        return () => timers.delete(timer);
      }
      let cancelled = false;
      immediates++;
      systemClock.after(0, () => (immediates--, cancelled || task()));
      return () => (cancelled = true);
    },
    /** Jumps ahead, runs what is then due, and waits for what that sets off. */
    async advance(byMs) {
      await settle();
      now += byMs;
      for (const timer of [...timers]) if (timer.at <= now && timers.delete(timer)) timer.task();
      await settle();
    },
  };
}
