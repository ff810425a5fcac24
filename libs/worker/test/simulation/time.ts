import { setImmediate as settled } from 'node:timers/promises';
import type { Clock } from '@hookstream/model';

const START = Date.UTC(2030, 0, 1);

/** Virtual time, and the one source of chance: a seed decides a whole run. */
export class Time implements Clock {
  private nowMs = START;
  private state: number;
  /** Latest first. */
  private readonly timers: { at: number; task?: () => void }[] = [];

  constructor(seed: number) {
    this.state = Math.imul(seed + 1, 0x9e3779b1);
  }

  now = () => this.nowMs;
  elapsed = () => this.nowMs - START;

  /** A Weyl sequence through MurmurHash3's finaliser. */
  random = () => {
    let bits = (this.state = (this.state + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };

  between = (low: number, high: number) => low + Math.floor(this.random() * (high - low + 1));
  chance = (probability: number) => this.random() < probability;
  pick = <T>(choices: readonly T[]) => choices[this.between(0, choices.length - 1)];

  after = (delayMs: number, task: () => void) => {
    const timer = { at: this.nowMs + Math.max(0, Math.ceil(delayMs)), task };
    let [low, high] = [0, this.timers.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.timers[middle].at > timer.at) low = middle + 1;
      else high = middle;
    }
    this.timers.splice(low, 0, timer);
    return () => void (timer.task = undefined);
  };

  /** Runs until the time is up or `isDone`. After each timer, every promise that can settle does. */
  async run(durationMs: number, isDone = () => false) {
    const end = this.nowMs + durationMs;
    await settled();
    for (let sameInstant = 0; !isDone() && this.timers.length > 0 && this.timers.at(-1).at <= end;) {
      const { at, task } = this.timers.pop();
      if (!task) continue;
      sameInstant = at === this.nowMs ? sameInstant + 1 : 0;
      if (sameInstant > 100_000) throw new Error('something is spinning while no time passes');
      this.nowMs = at;
      task();
      await settled();
    }
    if (!isDone()) this.nowMs = end;
  }

  async finish<T>(work: Promise<T>, limitMs = 120_000) {
    let isDone = false;
    const watched = work.finally(() => (isDone = true));
    watched.catch(() => undefined);
    await this.run(limitMs, () => isDone);
    if (!isDone) throw new Error(`not finished after ${limitMs} virtual ms`);
    return watched;
  }
}

/** One life of one process. Everything reaches it through its timers, so it can be frozen or killed at any await. */
export class Process implements Clock {
  state: 'running' | 'frozen' | 'dead' = 'running';
  /** Called at each effect on the outside, before it happens. */
  onEffect = () => {};
  /** How far its wall clock is wrong. */
  aheadMs = 0;
  private readonly overdue: (() => void)[] = [];

  constructor(readonly time: Time) {}

  now = () => this.time.now() + this.aheadMs;
  elapsed = () => this.time.elapsed();
  random = () => this.time.random();

  after = (delayMs: number, task: () => void) => {
    let isCancelled = false;
    const fire = () => {
      if (this.state === 'frozen') this.overdue.push(fire);
      else if (this.state === 'running' && !isCancelled) task();
    };
    const cancel = this.time.after(delayMs, fire);
    return () => {
      isCancelled = true;
      cancel();
    };
  };

  /** Whether an effect still gets out. */
  acts() {
    if (this.state !== 'dead') this.onEffect();
    return this.state !== 'dead';
  }

  thaw() {
    if (this.state !== 'frozen') return;
    this.state = 'running';
    for (const fire of this.overdue.splice(0)) this.time.after(0, fire);
  }
}
