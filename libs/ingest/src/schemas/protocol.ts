import type { ErrorDetail } from '@hookstream/model';

/** With no payloads, it only asks whether the schema can be used. */
export interface Job {
  /** The schema, as JSON. */
  schema: string;
  payloads: Uint8Array[];
}

/** The faults of each of the first payloads: the thread takes as many as fit in one turn. */
export type Verdict = { problem: string } | { faults: ErrorDetail[][] };
