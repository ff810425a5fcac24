// The requests that kafkajs encodes. Each is at one version, which Kafka has spoken since 2.4.
import protocol from 'kafkajs/src/protocol/requests/index.js';
import type { Exchange } from './exchange.js';

function request<Fields extends object, Answer = unknown>(api: keyof typeof protocol.requests, version: number) {
  const build = protocol.requests[api].protocol({ version });
  return (fields: Fields): Exchange<Answer> => build(fields);
}

type ByTopic<Item> = { topic: string; partitions: Item[] }[];

export interface TopicErrors {
  topicErrors: { errorCode: number; errorMessage: string | null }[];
}

export const apiVersions = request<
  object,
  { apiVersions: { apiKey: number; minVersion: number; maxVersion: number }[] }
>('ApiVersions', 2);

export const listOffsets = request<
  { isolationLevel: number; topics: ByTopic<{ partition: number; timestamp: number }> },
  { responses: ByTopic<{ offset: string }> }
>('ListOffsets', 3);

interface NewTopic {
  topic: string;
  numPartitions: number;
  replicationFactor: number;
  configEntries: { name: string; value: string }[];
}

export const createTopics = request<{ topics: NewTopic[]; timeout: number; validateOnly?: boolean }, TopicErrors>(
  'CreateTopics',
  3,
);

export const createPartitions = request<
  { topicPartitions: { topic: string; count: number }[]; timeout: number },
  TopicErrors
>('CreatePartitions', 1);

export const deleteTopics = request<{ topics: string[]; timeout: number }, TopicErrors>('DeleteTopics', 1);

export const deleteGroups = request<string[], { results: { errorCode: number }[] }>('DeleteGroups', 1);

export const describeConfigs = request<
  { resources: { type: number; name: string; configNames?: string[] | undefined }[] },
  {
    resources: {
      errorCode: number;
      resourceName: string;
      configEntries: { configName: string; configValue: string | null }[];
    }[];
  }
>('DescribeConfigs', 1);

export const findCoordinator = request<
  { groupId: string; coordinatorType: 0 },
  { coordinator: { host: string; port: number } }
>('GroupCoordinator', 2);

interface Member {
  groupId: string;
  memberId: string;
}

export interface Joined {
  errorCode: number;
  generationId: number;
  leaderId: string;
  memberId: string;
  members: { memberId: string; memberMetadata: Buffer }[];
}

export const joinGroup = request<
  Member & {
    sessionTimeout: number;
    rebalanceTimeout: number;
    protocolType: 'consumer';
    groupProtocols: { name: string; metadata: Buffer }[];
  },
  Joined
>('JoinGroup', 5);

export const syncGroup = request<
  Member & { generationId: number; groupAssignment: { memberId: string; memberAssignment: Buffer }[] },
  { memberAssignment: Buffer }
>('SyncGroup', 3);

export const heartbeat = request<Member & { groupGenerationId: number }>('Heartbeat', 3);

export const leaveGroup = request<Member>('LeaveGroup', 2);

export const offsetCommit = request<
  Member & { groupGenerationId: number; topics: ByTopic<{ partition: number; offset: number; metadata: string }> }
>('OffsetCommit', 5);

export const offsetFetch = request<
  { groupId: string; topics: ByTopic<{ partition: number }> },
  { responses: ByTopic<{ partition: number; offset: string; metadata: string | null }> }
>('OffsetFetch', 4);
