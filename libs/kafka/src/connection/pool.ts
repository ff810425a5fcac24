import { LogError, SECOND_MS, sleep, systemClock } from '@hookstream/model';
import { nameOf, type Address, type ConnectionOptions } from './connection-options.js';
import { Connection, SessionEnded } from './connection.js';
import { Logins } from './logins.js';
import type { Quota } from './quota.js';
import type { Call } from '../wire/exchange.js';

const IDLE_MS = 20 * SECOND_MS;
/** How long a request waits for a broker that limits logins, and how often it looks for a connection meanwhile. */
const LOGIN_WAIT = { mostMs: 30 * SECOND_MS, everyMs: 25 };

/** What brokers hold against the client as a whole, and so all pools share. */
export interface Standing {
  /** By broker. */
  logins: Map<string, Logins>;
  quota: Quota;
}

/**
 * The connections for one kind of request. A broker works on one request of a connection at a time, so each request
 * gets an idle connection while there may be more, and only then waits behind another.
 */
export class Pool {
  private readonly byBroker = new Map<string, Set<Connection>>();
  /** Those that a broker turned away for the rate of logins. Nothing was sent on them. */
  private readonly turnedAway = new WeakSet<Connection>();
  private closed = false;

  constructor(
    private readonly options: ConnectionOptions,
    private readonly maxPerBroker: number,
    private readonly standing: Standing,
  ) {}

  async send<Answer>(address: Address, call: Call<Answer>, timeoutMs: number): Promise<Answer> {
    const send = () => this.use(address, (connection) => connection.send(call, timeoutMs));
    try {
      return await send();
    } catch (error) {
      if (!(error instanceof SessionEnded)) throw error;
      return send();
    }
  }

  /** Resolves once the broker has answered on a connection that is still open. */
  async reach(address: Address): Promise<void> {
    await this.use(address, (connection) => connection.ready);
  }

  /** Fails what is in flight to a broker, and does not wait for its deadline. */
  drop(address: Address, reason: string): void {
    const name = nameOf(address);
    for (const connection of this.byBroker.get(name) ?? []) connection.close(new Error(`broker ${name}: ${reason}`));
  }

  closeIdle(): void {
    for (const connection of this.all()) {
      if (connection.inFlight === 0 && (connection.isRetired || performance.now() - connection.usedAt > IDLE_MS)) {
        connection.close(new Error('the connection was idle'));
      }
    }
  }

  close(): void {
    this.closed = true;
    for (const connection of this.all()) connection.close(closedError());
  }

  private all(): Connection[] {
    return [...this.byBroker.values()].flatMap((connections) => [...connections]);
  }

  private async use<T>(address: Address, work: (connection: Connection) => Promise<T>): Promise<T> {
    const giveUpAt = performance.now() + LOGIN_WAIT.mostMs;
    do {
      const connection = this.take(address);
      try {
        if (connection) return await work(connection);
      } catch (error) {
        if (!connection || !this.turnedAway.has(connection)) throw error;
      }
      await sleep(systemClock, LOGIN_WAIT.everyMs);
    } while (performance.now() < giveUpAt);
    throw new Error(`broker ${nameOf(address)} limits the rate of new connections, and has had no room for one`);
  }

  /** Nothing when it needs a new connection, and must wait to open one. */
  private take(address: Address): Connection | undefined {
    if (this.closed) throw closedError();
    const name = nameOf(address);
    const connections = this.byBroker.get(name) ?? new Set();
    let leastBusy: Connection | undefined;
    let usable = 0;
    for (const connection of connections) {
      if (connection.isRetired) continue;
      if (connection.inFlight === 0) return connection;
      if (!leastBusy || connection.inFlight < leastBusy.inFlight) leastBusy = connection;
      usable++;
    }
    if (leastBusy && usable >= this.maxPerBroker) return leastBusy;
    const logins = this.standing.logins.get(name) ?? new Logins();
    this.standing.logins.set(name, logins);
    // A pool with no bound is for requests that a broker holds, so none may wait behind another.
    if (!logins.mayBegin(usable === 0)) return this.maxPerBroker === Infinity ? undefined : leastBusy;
    const { isPaced } = logins;
    const onClosed = () => connections.delete(connection);
    const connection: Connection = new Connection(this.options, address, this.standing.quota, onClosed);
    connection.ready.then(
      () => logins.accepted(),
      (error: unknown) => {
        if (connection.wasReached && logins.failed(error, isPaced)) this.turnedAway.add(connection);
        else logins.refused(error);
      },
    );
    this.byBroker.set(name, connections.add(connection));
    return connection;
  }
}

function closedError(): LogError {
  return new LogError('closed', 'the log is closed');
}
