export const KIB = 1024;
export const MIB = 1024 * KIB;

export const SECOND_MS = 1000;
export const MINUTE_MS = 60 * SECOND_MS;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;

export const LIMITS = {
  payloadBytes: MIB,
  batchMessages: 1000,
  batchBytes: 8 * MIB,
  pageBytes: MIB,
  jsonDepth: 256,
  /** JSON values outside payloads. Each costs far more to check than it weighs, and more still when it is wrong. */
  messageValues: 500,
  tenantRequestValues: 5000,
  requestValues: 100_000,
  urlBytes: 8 * KIB,
  hostLength: 512,
  tags: 10,
  tagLength: 128,
  headerCount: 32,
  headerBytes: 16 * KIB,
  replyKeptBytes: 4 * KIB,
  replyReadBytes: 64 * KIB,
  deliverAheadMs: 30 * DAY_MS,
  retryAfterMs: DAY_MS,
  /** Times `limits.subscriptions`: what a tenant's keys may store, since every node keeps it in memory. */
  subscriptionBytes: 16 * KIB,
  timeoutMs: 2 * MINUTE_MS,
  maxConcurrency: 1000,

  // What callers share on one node.
  uploadBytes: 64 * MIB,
  unverifiedBytes: 16 * MIB,
  unreadAnswerBytes: 64 * MIB,
  tenantRequests: 16,
  tenantRequestsWaiting: 1000,
  keyedConnections: 8000,
  keylessConnections: 2000,
  pipelinedRequests: 16,
} as const;
