import { ByteReader } from '@hookstream/kafka';
import { API, type Interception } from '../proxy.js';
import type { Request } from './frames.js';

/** Those of Redpanda 24.3. */
const HIGHEST: Record<number, number | undefined> = {
  [API.produce]: 7,
  [API.fetch]: 11,
  [API.listOffsets]: 4,
  [API.metadata]: 8,
  [API.commit]: 8,
  [API.fetchCommits]: 7,
  [API.findCoordinator]: 3,
  [API.join]: 6,
  [API.heartbeat]: 4,
  [API.leave]: 4,
  [API.sync]: 4,
  [API.createTopics]: 6,
  [API.epochEnd]: 4,
  [API.describeConfigs]: 4,
};

export function requireKnownVersion({ api, version }: Request): void {
  if (version > (HIGHEST[api] ?? Infinity)) throw new Error(`Request ${api} has no version ${version}`);
}

export function offerKnownVersions({ version }: Request): Interception {
  const isCompact = version >= 3;
  function answer(frame: Buffer): Buffer {
    const reader = new ByteReader(frame, 6);
    const count = isCompact ? reader.unsignedVarint() - 1 : reader.int32();
    for (let index = 0; index < count; index++) {
      const [api, highest] = [reader.int16(), reader.skip(2).int16()];
      frame.writeInt16BE(Math.min(highest, HIGHEST[api] ?? highest), reader.position - 2);
      if (isCompact) reader.skip(1);
    }
    return frame;
  }
  return { answer };
}
