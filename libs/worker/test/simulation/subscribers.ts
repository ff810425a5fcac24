import {
  BATCH_EVENT_TYPE,
  sleep,
  webhookIdOf,
  type AttemptRequest,
  type Expressions,
  type Outcome,
} from '@hookstream/model';
import type { Process, Time } from './time.js';

export interface Arrival {
  /** The host of the URL. */
  to: string;
  path: string;
  id: string;
  webhookId: string;
  attempt: number;
  body: string;
  at: number;
  endsAt: number;
  /** Absent when it was never answered. */
  status?: number;
  /** Of a batch: its messages. Each is an arrival of its own too, which names the batch. */
  messages?: Arrival[];
  batch?: Arrival;
}

export type Behaviour = (
  arrival: Arrival,
) => { status: number; afterMs?: number; retryAfterMs?: number } | 'hang' | 'refuse';

/** Every simulated endpoint, and what has reached each. One with no behaviour answers 200 at once. */
export class Subscribers {
  readonly arrivals: Arrival[] = [];
  readonly behaviours = new Map<string, Behaviour>();

  constructor(private readonly time: Time) {}

  at(host: string) {
    return this.arrivals.filter(({ to }) => to === host);
  }

  /** The requests, of which a batch is one. */
  requestsAt(host: string) {
    return [...new Set(this.at(host).map((arrival) => arrival.batch ?? arrival))];
  }

  async send(request: AttemptRequest, process: Process): Promise<Outcome> {
    if (!process.acts()) return new Promise(() => {});
    const { url, messageId: id, webhookId, attempt, body, timeoutMs } = request;
    const at = this.time.now();
    const { host: to, pathname: path } = new URL(url);
    const arrival: Arrival = { to, path, id, webhookId, attempt, body: body.toString().trimEnd(), at, endsAt: at };
    if (request.eventType === BATCH_EVENT_TYPE) {
      arrival.messages = JSON.parse(arrival.body).messages.map(({ id, eventType, payload, payloadBase64 }) => ({
        id,
        webhookId: webhookIdOf(id, request.tenant, eventType),
        body: payloadBase64 === undefined ? JSON.stringify(payload) : atob(payloadBase64).trimEnd(),
      }));
    }
    const answer = this.behaviours.get(arrival.to)?.(arrival) ?? { status: 200 };
    if (answer === 'refuse') {
      this.note(arrival);
      await sleep(process, 1);
      return { kind: 'failed', cause: 'connect', error: 'refused', durationMs: 1 };
    }
    const durationMs = answer === 'hang' ? timeoutMs : (answer.afterMs ?? 2);
    this.note(
      Object.assign(arrival, { endsAt: at + durationMs, status: answer === 'hang' ? undefined : answer.status }),
    );
    await sleep(process, durationMs);
    if (answer === 'hang') return { kind: 'failed', cause: 'timeout', error: 'timed out', durationMs };
    return { kind: 'answered', statusCode: answer.status, retryAfterMs: answer.retryAfterMs, response: '', durationMs };
  }

  private note(request: Arrival) {
    const { messages, ...common } = request;
    this.arrivals.push(...(messages?.map((message) => ({ ...common, ...message, batch: request })) ?? [request]));
  }

  /** An expression here is `<word> <milliseconds>`: it takes that long, passes payloads with the word, and `fail` fails. */
  expressions(process: Process): Expressions {
    const run = async (source: string, valueOf: (word: string) => unknown) => {
      const [word, takesMs = 1] = source.split(' ');
      await sleep(process, Number(takesMs));
      return word === 'fail' ? { ok: false, error: 'it was told to' } : { ok: true, value: valueOf(word) };
    };
    return {
      filter: (source, { payload }) => run(source, (word) => payload.includes(word)),
      transform: (source) => run(source, (word) => ({ body: Buffer.from(word), contentType: 'text/plain' })),
    } as Expressions;
  }
}

export function peakConcurrency(arrivals: Arrival[]) {
  return Math.max(
    0,
    ...arrivals.map(({ at }) => arrivals.filter((other) => other.at <= at && at < other.endsAt).length),
  );
}

/** Takes `limit` requests in each window, and answers the rest with 429 and, if it `tells`, the whole seconds left. */
export function throttling(limit: number, windowMs: number, tells = true): Behaviour {
  let [window, taken] = [0, 0];
  return ({ at }) => {
    if (Math.floor(at / windowMs) !== window) [window, taken] = [Math.floor(at / windowMs), 0];
    if (taken++ < limit) return { status: 200 };
    return { status: 429, retryAfterMs: tells ? Math.ceil((windowMs - (at % windowMs)) / 1000) * 1000 : undefined };
  };
}
