import { LogError, type LogErrorCode, messageOf } from '@hookstream/model';
import errors from 'kafkajs/src/protocol/error.js';

/** The broker's error codes that the adapter acts on. */
export const CODE = {
  offsetOutOfRange: 1,
  unknownTopic: 3,
  tooLarge: 10,
  coordinatorLoading: 14,
  invalidTopic: 17,
  largerThanSegment: 18,
  illegalGeneration: 22,
  unknownMember: 25,
  rebalancing: 27,
  topicDenied: 29,
  groupDenied: 30,
  clusterDenied: 31,
  invalidTimestamp: 32,
  topicExists: 36,
  invalidPartitions: 37,
  invalidReplicas: 38,
  invalidConfig: 40,
  policyViolation: 44,
  olderLeaderEpoch: 74,
  newerLeaderEpoch: 75,
  memberIdRequired: 79,
} as const;

const LOG_CODES: Record<number, LogErrorCode> = {
  [CODE.unknownTopic]: 'unknown_topic',
  [CODE.invalidTopic]: 'unknown_topic',
  [CODE.tooLarge]: 'too_large',
  [CODE.largerThanSegment]: 'too_large',
  [CODE.invalidTimestamp]: 'wrong_time',
  [CODE.topicDenied]: 'denied',
  [CODE.groupDenied]: 'denied',
  [CODE.clusterDenied]: 'denied',
  [CODE.policyViolation]: 'denied',
};

const EXPLANATIONS: Record<number, string> = {
  [CODE.invalidTimestamp]:
    "the broker refuses the records' time; check this machine's clock, and the topic's message.timestamp.before.max.ms and .after.max.ms",
};

/** `detail` is the broker's own explanation, where its answer has one. */
export function errorOfCode(code: number, detail: string | null | undefined = EXPLANATIONS[code]): Error {
  const error = errors.createErrorFromCode(code);
  return detail ? Object.assign(error, { message: detail }) : error;
}

/** The broker's code, when the error is the broker's answer. */
export function codeOf(error: unknown): number | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'number' ? error.code : undefined;
}

export function logCodeOf(error: unknown): LogErrorCode {
  if (error instanceof LogError) return error.code;
  return LOG_CODES[codeOf(error) ?? 0] ?? 'unavailable';
}

/** `action` names the operation and its resource: `write to topic orders`. */
export function toLogError(error: unknown, action: string): LogError {
  return new LogError(logCodeOf(error), `cannot ${action}: ${messageOf(error)}`, { cause: error });
}
