import type { SecureContext } from 'node:tls';
import { Cache, type Tls } from '@hookstream/model';
import { Failure } from '../failure.js';
import { Dialler, type DialOptions } from '../network/dial.js';
import { fingerprintOf, secureContextOf } from '../network/tls.js';
import { Connection, type Deadline, type Route } from './connection.js';
import { Dropped, type HttpRequest, type Reply } from './exchange.js';

export interface PoolOptions extends DialOptions {
  /** Over all origins. Past it, the connection that has been idle longest is closed. Default: 2,048. */
  maxIdleConnections?: number | undefined;
}

/** Some servers refuse a client's certificate, or the lack of one, by closing the connection with no word. */
function withTlsHint(dropped: Dropped, { origin }: Route): Failure {
  if (!origin.startsWith('https:')) return dropped;
  return new Failure(dropped.kind, `${dropped.message}. If the server wants a client certificate, check tls.cert`);
}

/**
 * Kept-alive connections to every origin. A request takes an idle one or opens another, and never waits for one, so
 * requests cannot hold each other up. undici's own pools bound neither the idle sockets of all origins together, nor
 * the time spent connecting by a request's deadline.
 */
export class Pool {
  readonly #dialler: Dialler;
  readonly #maxIdle: number;
  readonly #contexts = new Cache<SecureContext>(256);
  readonly #all = new Set<Connection>();
  /** Both with the longest idle first. */
  readonly #idle = new Set<Connection>();
  readonly #idleByRoute = new Map<string, Connection[]>();
  #closed = false;

  constructor(options: PoolOptions) {
    this.#dialler = new Dialler(options);
    this.#maxIdle = options.maxIdleConnections ?? 2048;
  }

  /** `alsoPublic` trusts the public authorities beside `tls.ca`. */
  route(origin: string, tls: Tls | undefined, alsoPublic = false): Route {
    if (!tls || !origin.startsWith('https:')) return { key: origin, origin, context: undefined };
    const identity = `${fingerprintOf(tls)} ${alsoPublic}`;
    const context = () => this.#contexts.get(identity, () => secureContextOf(tls, alsoPublic));
    return { key: `${origin} ${identity}`, origin, context };
  }

  async request(route: Route, request: HttpRequest, deadline: Deadline): Promise<Reply | Failure> {
    let connection = this.#takeIdle(route.key);
    while (!this.#closed) {
      connection ??= this.#open(route);
      const result = await connection.request(request, deadline);
      // A server may close an idle connection just as a request sets out. That says nothing of its health.
      const stale = result instanceof Dropped && connection.reused;
      if (connection.usable) this.#keep(connection);
      else this.#discard(connection);
      if (!stale) return result instanceof Dropped ? withTlsHint(result, route) : result;
      connection = undefined;
    }
    return new Failure('local', 'The request was not made: this node is stopping');
  }

  close(): void {
    this.#closed = true;
    for (const connection of this.#all) this.#discard(connection);
    this.#dialler.close();
  }

  #open(route: Route): Connection {
    const connection = new Connection(route, this.#dialler, (closed) => this.#discard(closed));
    this.#all.add(connection);
    return connection;
  }

  /** The most recently used, so that the spare ones of a burst grow old and close. */
  #takeIdle(key: string): Connection | undefined {
    const connection = this.#idleByRoute.get(key)?.at(-1);
    if (connection) this.#leaveIdle(connection);
    return connection;
  }

  #keep(connection: Connection): void {
    const siblings = this.#idleByRoute.get(connection.route.key);
    if (siblings) siblings.push(connection);
    else this.#idleByRoute.set(connection.route.key, [connection]);
    this.#idle.add(connection);
    if (this.#idle.size <= this.#maxIdle) return;
    const [oldest] = this.#idle;
    if (oldest) this.#discard(oldest);
  }

  #leaveIdle(connection: Connection): void {
    if (!this.#idle.delete(connection)) return;
    const siblings = this.#idleByRoute.get(connection.route.key) ?? [];
    siblings.splice(siblings.lastIndexOf(connection), 1);
    if (siblings.length === 0) this.#idleByRoute.delete(connection.route.key);
  }

  #discard(connection: Connection): void {
    this.#leaveIdle(connection);
    if (this.#all.delete(connection)) connection.destroy();
  }
}
