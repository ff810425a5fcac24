import protocol from 'kafkajs/src/protocol/requests/index.js';
import { ByteReader, ByteWriter } from './bytes.js';
import { EPOCH_END_API } from './epoch-end.js';
import { exchange, unchecked, type Call } from './exchange.js';

/** The first version with topic ids, which tell a topic from an earlier one of its name. kafkajs stops at 6. */
const API = { apiName: 'Metadata', apiKey: 3, apiVersion: 10 };
/** The first version with leader epochs, for Redpanda. */
const EPOCHS_API = { ...API, apiVersion: 7 };
const NO_ID = Buffer.alloc(16);
const NO_TAGS = 0;

export interface TopicAnswer {
  topic: string;
  topicErrorCode: number;
  id?: string | undefined;
  partitionMetadata: { partitionId: number; leader: number; leaderEpoch?: number; replicas: number[] }[];
}

export interface MetadataAnswer {
  brokers: { nodeId: number; host: string; port: number }[];
  clusterId: string | null;
  controllerId: number;
  topicMetadata: TopicAnswer[];
}

/** Never makes a topic. */
export function metadataOf(topics: string[]): Call<MetadataAnswer> {
  return (versions) => {
    const speaks = ({ apiKey, apiVersion }: typeof API) => (versions[apiKey]?.maxVersion ?? 0) >= apiVersion;
    if (speaks(API)) return exchange(API, encode(topics), (payload) => decode(payload, true));
    if (speaks(EPOCHS_API) && speaks(EPOCH_END_API))
      return exchange(EPOCHS_API, encodeOlder(topics), (payload) => decode(payload, false));
    const older = protocol.requests.Metadata.protocol({ version: 6 });
    return unchecked(older<MetadataAnswer>({ topics, allowAutoTopicCreation: false }));
  };
}

// The newer version's headers end in tagged fields, of which kafkajs knows nothing: to it they are the body's start.

function encode(topics: string[]): ByteWriter {
  const out = new ByteWriter().int8(NO_TAGS).unsignedVarint(topics.length + 1);
  for (const topic of topics) {
    const length = Buffer.byteLength(topic);
    out.raw(NO_ID).unsignedVarint(length + 1);
    out.raw(topic, length).int8(NO_TAGS);
  }
  return out.int8(0).int8(0).int8(0).int8(NO_TAGS);
}

function encodeOlder(topics: string[]): ByteWriter {
  const out = new ByteWriter().int32(topics.length);
  for (const topic of topics) out.string(topic);
  return out.int8(0);
}

function decode(payload: Buffer, isNewer: boolean): MetadataAnswer {
  const reader = new ByteReader(payload);
  const length = () => (isNewer ? reader.unsignedVarint() - 1 : reader.int32());
  const text = () => reader.text(isNewer ? length() : reader.int16());
  const nodeIds = () => reader.list(length(), () => reader.int32());
  const skipTags = () =>
    isNewer && reader.list(reader.unsignedVarint(), () => (length(), reader.skip(reader.unsignedVarint())));

  function broker() {
    const address = { nodeId: reader.int32(), host: text(), port: reader.int32() };
    text(); // its rack
    skipTags();
    return address;
  }

  function partition() {
    const partitionId = reader.skip(2).int32();
    const state = { partitionId, leader: reader.int32(), leaderEpoch: reader.int32(), replicas: nodeIds() };
    nodeIds(); // in sync
    nodeIds(); // offline
    skipTags();
    return state;
  }

  function topic(): TopicAnswer {
    const [topicErrorCode, name, id] = [reader.int16(), text(), isNewer ? reader.bytes(NO_ID.length) : NO_ID];
    reader.skip(1); // whether it is internal
    const partitionMetadata = reader.list(length(), partition);
    if (isNewer) reader.skip(4); // the operations allowed
    skipTags();
    const known = id?.equals(NO_ID) ? undefined : id?.toString('base64url');
    return { topic: name, topicErrorCode, id: known, partitionMetadata };
  }

  skipTags();
  reader.skip(4); // the throttle time
  return {
    brokers: reader.list(length(), broker),
    clusterId: text(),
    controllerId: reader.int32(),
    topicMetadata: reader.list(length(), topic),
  };
}
