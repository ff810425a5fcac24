import { SECOND_MS } from '@hookstream/model';
import { nameOf, type Address, type ConnectionOptions } from './connection-options.js';
import { codeOf } from '../errors.js';
import { Pool, type Standing } from './pool.js';
import { Quota } from './quota.js';
import { HandshakeError } from './handshake-error.js';
import type { Call } from '../wire/exchange.js';
import type { MetadataAnswer } from '../wire/metadata.js';

/** For a request that a broker answers from memory. */
export const QUICK_TIMEOUT_MS = 5 * SECOND_MS;
const AVOID_MS = 30 * SECOND_MS;

/** The cluster's brokers, and the connections to them: a pool for each kind of request, so that none holds up another. */
export class Brokers {
  /** Metadata and heartbeats. */
  readonly control: Pool;
  readonly offsets: Pool;
  readonly reads: Pool;
  readonly writes: Pool;
  readonly commits: Pool;
  /** Requests that a broker holds for seconds: joining a group, making a topic. */
  readonly held: Pool;
  readonly quota: Quota;
  /** The most brokers seen at once. One that is down is not listed. */
  mostSeen = 0;
  private byId = new Map<number, Address>();
  private readonly pools = new Set<Pool>();
  private readonly failedAt = new Map<string, number>();
  private readonly standing: Standing;
  private turn = 0;

  constructor(
    private readonly options: ConnectionOptions,
    private readonly seeds: Address[],
  ) {
    this.quota = new Quota(options.clientId);
    this.standing = { logins: new Map(), quota: this.quota };
    this.control = this.openPool(2);
    this.offsets = this.openPool(2);
    this.reads = this.openPool(4);
    this.writes = this.openPool(16);
    this.commits = this.openPool(4);
    this.held = this.openPool(Infinity);
  }

  get listed(): Address[] {
    return [...this.byId.values()];
  }

  addressOf(nodeId: number | undefined): Address | undefined {
    return this.byId.get(nodeId ?? -1);
  }

  openPool(maxPerBroker: number): Pool {
    const pool = new Pool(this.options, maxPerBroker, this.standing);
    this.pools.add(pool);
    return pool;
  }

  closePool(pool: Pool): void {
    this.pools.delete(pool);
    pool.close();
  }

  /** Asks the brokers in turn, so that one which is cut off from the rest cannot keep us on its old view. */
  async askAny<Answer>(call: Call<Answer>): Promise<Answer> {
    const since = performance.now() - AVOID_MS;
    const sound = this.listed.filter((address) => (this.failedAt.get(nameOf(address)) ?? -Infinity) < since);
    const address = sound[this.turn++ % sound.length] ?? (await this.firstToAnswer([...this.seeds, ...this.listed]));
    try {
      return await this.control.send(address, call, QUICK_TIMEOUT_MS);
    } catch (error) {
      if (codeOf(error) === undefined) this.failedAt.set(nameOf(address), performance.now());
      throw error;
    }
  }

  async firstToAnswer(addresses: Address[]): Promise<Address> {
    try {
      return await Promise.any(addresses.map((address) => this.control.reach(address).then(() => address)));
    } catch (error) {
      if (!(error instanceof AggregateError)) throw error;
      throw error.errors.find((each) => each instanceof HandshakeError) ?? error.errors[0];
    }
  }

  update(brokers: MetadataAnswer['brokers']): void {
    const before = this.listed;
    this.byId = new Map(brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
    this.mostSeen = Math.max(this.mostSeen, brokers.length);
    // A machine that lost power closes no socket. The cluster notices long before a write's time-out would.
    const names = new Set(brokers.map(nameOf));
    for (const gone of before.filter((address) => !names.has(nameOf(address)))) {
      for (const pool of this.pools) pool.drop(gone, 'it has left the cluster');
    }
  }

  closeIdle(): void {
    for (const pool of this.pools) pool.closeIdle();
  }

  close(): void {
    for (const pool of this.pools) pool.close();
  }
}
