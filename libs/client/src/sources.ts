import type { SourceDefinition, SourceTestResult, SourceView } from '@hookstream/model';
import { Listing } from './paging.js';
import { path, type Transport } from './transport.js';

export class Sources extends Listing<SourceView> {
  constructor(transport: Transport) {
    super(transport, '/v1/sources');
  }

  /** With its lag and errors over the whole cluster. */
  get(name: string): Promise<SourceView> {
    return this.transport.request('GET', path`/v1/sources/${name}`);
  }

  /** Makes the source, or replaces its settings. `***` keeps a stored secret. */
  define(name: string, body: SourceDefinition): Promise<SourceView> {
    return this.transport.request('PUT', path`/v1/sources/${name}`, { body });
  }

  delete(name: string): Promise<void> {
    return this.transport.request('DELETE', path`/v1/sources/${name}`);
  }

  /** Decodes a few recent records under these settings, or else the stored ones. It saves and sends nothing. */
  test(name: string, body?: SourceDefinition): Promise<SourceTestResult> {
    return this.transport.request('POST', path`/v1/sources/${name}/test`, { body: body ?? {} });
  }
}
