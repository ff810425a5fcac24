import type { ErrorDetail } from '@hookstream/model';

/** With no payloads, it only asks whether the schema can be used. */
export interface ValidationRequest {
  /** The schema, as JSON. */
  schema: string;
  payloads: Uint8Array[];
  limitMs: number;
}

/** The faults of as many of the first payloads as fit in one turn. There are none when the first passed the limit. */
export type ValidationResult = { problem: string } | { faults: ErrorDetail[][]; tookMs: number };
