import { ByteReader, ByteWriter } from './bytes.js';
import { exchange, type Exchange } from './exchange.js';

/** kafkajs has only AlterConfigs, which puts every setting that it does not name back to the broker's default. */
const API = { apiName: 'IncrementalAlterConfigs', apiKey: 44, apiVersion: 0 };
const TOPIC_RESOURCE = 2;
const SET = 0;

export interface AlterAnswer {
  errorCode: number;
  errorMessage: string;
  topic: string;
}

/** Gives one setting a value on each of the topics. */
export function alterConfigs(
  setting: string,
  values: ReadonlyMap<string, number>,
  validateOnly: boolean,
): Exchange<AlterAnswer[]> {
  const out = new ByteWriter().int32(values.size);
  for (const [topic, value] of values)
    out.int8(TOPIC_RESOURCE).string(topic).int32(1).string(setting).int8(SET).string(String(value));
  out.int8(Number(validateOnly));
  return exchange(API, out, (payload) => {
    const reader = new ByteReader(payload).skip(4); // the throttle time
    return reader.list(reader.int32(), () => ({
      errorCode: reader.int16(),
      errorMessage: reader.text(reader.int16()),
      topic: reader.text(reader.skip(1).int16()),
    }));
  });
}
