import type {
  DeadLetterFilter,
  DeadLetterGroups,
  DeadLetterQuery,
  DeadLetterSummary,
  DeadLetterView,
  DiscardRequest,
  ReplayedLetter,
  ReplayOneRequest,
  ReplayRequest,
} from '@hookstream/model';
import { startOperation, type Started, type StartOptions } from './operations.js';
import { Listing } from './paging.js';
import { path, type Transport } from './transport.js';

export class DeadLetters extends Listing<DeadLetterSummary, DeadLetterQuery> {
  constructor(transport: Transport) {
    super(transport, '/v1/dead-letters');
  }

  /** Counts by endpoint and reason. */
  groups(query: DeadLetterFilter = {}): Promise<DeadLetterGroups> {
    return this.transport.request('GET', '/v1/dead-letters/groups', { query });
  }

  /** With its payload. */
  get(id: string): Promise<DeadLetterView> {
    return this.transport.request('GET', path`/v1/dead-letters/${id}`);
  }

  replay(id: string, body: ReplayOneRequest = {}): Promise<ReplayedLetter> {
    return this.transport.request('POST', path`/v1/dead-letters/${id}/replay`, { body });
  }

  discard(id: string): Promise<DeadLetterSummary> {
    return this.transport.request('POST', path`/v1/dead-letters/${id}/discard`);
  }

  /** Starts an operation over every letter that matches. `{}` is all. */
  replayAll<const Body extends ReplayRequest>(body: Body, options?: StartOptions): Promise<Started<Body>> {
    return startOperation(this.transport, '/v1/dead-letters/replay', body, options);
  }

  discardAll<const Body extends DiscardRequest>(body: Body, options?: StartOptions): Promise<Started<Body>> {
    return startOperation(this.transport, '/v1/dead-letters/discard', body, options);
  }
}
