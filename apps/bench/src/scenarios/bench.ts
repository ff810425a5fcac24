import type { Subscribers } from '../load/subscribers.js';
import type { Stores } from '../systems/stores.js';

/** What every scenario is given. */
export interface Bench {
  stores: Stores;
  /** Ten endpoints. */
  subscribers: Subscribers;
  /** The built command of an earlier release, which is measured in turns with today's. */
  earlier: string | undefined;
  runs: number;
  /** Of each measurement of a rate. Latency takes four times as long. */
  seconds: number;
  /** Whether the command line asks for a system, figure or scenario. */
  wants(name: string): boolean;
  /** Adds one run's value to a figure, and shows it. `Infinity` is a starved latency. */
  note(subject: string, figure: string, value: number): void;
}

/** One run's values, by figure. */
export type Figures = Map<string, number>;
