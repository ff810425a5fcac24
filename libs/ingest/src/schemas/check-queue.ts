import { HookstreamError, MIB, Turns, type ErrorDetail, type Queued } from '@hookstream/model';
import { Supervisor, Thread, type WorkerLike } from '@hookstream/threads';
import type { ValidationRequest, ValidationResult } from './protocol.js';

const TURN = { payloads: 256, bytes: MIB, ms: 20 };

/** The checks of one line have the same schema. */
export interface Check extends Queued {
  schema: string;
  payload: Buffer;
  isLate: boolean;
  resolve(faults: ErrorDetail[]): void;
  reject(error: unknown): void;
}

export function unavailable(cause: string): HookstreamError {
  return new HookstreamError('UNAVAILABLE', `The schema cannot be checked now: ${cause}`);
}

/**
 * One thread and the checks that wait for it. The thread starts at first use, and again at the next use after it has
 * died. It works in rounds, in which each waiting tenant has one turn, and one whose turn ran long sits some out.
 */
export class CheckQueue {
  readonly waiting = new Turns<Check>();
  private readonly supervisor: Supervisor<{ thread: Thread<ValidationRequest> }>;
  private isDraining = false;

  /** A check that passes `limitMs` is stopped, and is then `overran`'s to settle. */
  constructor(
    startThread: () => WorkerLike,
    private readonly limitMs: number,
    private readonly overran: (check: Check) => void,
  ) {
    this.supervisor = new Supervisor(() => ({ thread: new Thread(startThread(), { errorOf: unavailable }) }));
  }

  add(check: Check): void {
    this.waiting.add(check);
    if (!this.isDraining) void this.drain();
  }

  async ask(schema: string, payloads: Uint8Array[]): Promise<ValidationResult> {
    return this.supervisor.live().thread.call({ schema, payloads, limitMs: this.limitMs });
  }

  async close(): Promise<void> {
    for (const check of this.waiting.remove()) check.reject(unavailable('its thread has ended'));
    await this.supervisor.current?.thread.end('its thread has ended');
  }

  private async drain(): Promise<void> {
    this.isDraining = true;
    while (this.waiting.tenants > 0) {
      const round: Promise<void>[] = [];
      for (let left = this.waiting.tenants; left > 0; left--) {
        const checks = this.waiting.take(TURN.payloads).filter(({ isLate }) => !isLate);
        const [first] = checks;
        if (first) round.push(this.run(first, checks));
      }
      await Promise.all(round);
    }
    this.isDraining = false;
  }

  private async run({ tenant, schema }: Check, checks: Check[]): Promise<void> {
    try {
      const result = await this.ask(schema, payloadsOf(checks));
      if ('problem' in result) throw unavailable(`it ${result.problem}`);
      for (const faults of result.faults) checks.shift()?.resolve(faults);
      const stopped = result.faults.length === 0 && checks.shift();
      if (stopped) this.overran(stopped);
      this.waiting.putBack(checks);
      this.waiting.charge(tenant, result.tookMs / TURN.ms);
    } catch (error) {
      for (const check of checks) check.reject(error);
    }
  }
}

/** As copies: a slice would take all of its request along to the thread. */
function payloadsOf(checks: readonly Check[]): Uint8Array[] {
  const payloads: Uint8Array[] = [];
  let bytes = 0;
  for (const { payload } of checks) {
    payloads.push(new Uint8Array(payload));
    if ((bytes += payload.length) >= TURN.bytes) break;
  }
  return payloads;
}
