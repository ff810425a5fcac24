import { execFile, spawnSync } from 'node:child_process';
import { promisify } from 'node:util';
import { testBrokers, until } from '@hookstream/testkit';
import { Kafka, logLevel } from 'kafkajs';

export const hasKcat = spawnSync('kcat', ['-V']).status === 0;

export async function kcat(args, input = '') {
  const running = promisify(execFile)('kcat', ['-b', testBrokers().join(','), ...args]);
  running.child.stdin.end(input);
  return (await running).stdout;
}

/** Someone else's admin or producer, on the stock client. */
export async function otherClient({ onTestFinished }, kind, { brokers = testBrokers(), ...options } = {}) {
  const retry = { retries: 20, initialRetryTime: 100, maxRetryTime: 1000 };
  const client = new Kafka({ brokers, logLevel: logLevel.NOTHING, retry })[kind]({ retry, ...options });
  await client.connect();
  onTestFinished(() => client.disconnect());
  return client;
}

export async function deleteTopic(admin, topic) {
  await admin.deleteTopics({ topics: [topic], timeout: 30_000 });
  await until(async () => !(await admin.listTopics()).includes(topic), 'the deletion');
}

export async function settingsOf(admin, topic) {
  const { resources } = await admin.describeConfigs({ resources: [{ type: 2, name: topic }], includeSynonyms: false });
  return Object.fromEntries(resources[0].configEntries.map((entry) => [entry.configName, entry.configValue]));
}

/** The codec in the attributes of the first batch of a fetch's answer. */
export const codecIn = (frame, topic) => frame[frame.indexOf(topic) + topic.length + 42 + 22] & 7;
