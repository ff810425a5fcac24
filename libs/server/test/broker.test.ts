import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { DAY_MS, silentLogger } from '@hookstream/model';
import { createAuthority, tempDir } from '@hookstream/testkit';
import { describe, expect, it, vi } from 'vitest';
import { kafkaOptions } from '../src/broker/kafka-options.js';
import { sharedTokens } from '../src/broker/tokens.js';
import { topicRisks } from '../src/broker/topic-risks.js';
import { topicsOf } from '../src/broker/topics.js';
import { readSettings } from '../src/settings/read-settings.js';
import { SERVER_SETTINGS } from '../src/settings/server-settings.js';

const read = (environment = {}) => readSettings(SERVER_SETTINGS, { flags: {}, envFile: {}, environment });

function fileOf(content) {
  const path = join(tempDir(), 'file');
  writeFileSync(path, content);
  return path;
}

describe('a secret in a file', () => {
  it.each(['s3 é\n', '\ufeffs3 é\r\n', Buffer.from('\ufeffs3 é\r\n', 'utf16le')])('is read from %j', (content) => {
    expect(read({ KAFKA_SASL_PASSWORD_FILE: fileOf(content) }).saslPassword).toBe('s3 é');
  });

  it.each([
    [{ HOOKSTREAM_API_KEY_FILE: fileOf('\n') }, /^HOOKSTREAM_API_KEY_FILE names an empty file/],
    [{ HOOKSTREAM_API_KEY_FILE: 'hunter2' }, /^HOOKSTREAM_API_KEY_FILE names a file that cannot be read(?!.*hunter2)/],
    [{ HOOKSTREAM_API_KEY_FILE: fileOf('a'), HOOKSTREAM_API_KEY: 'b' }, /both set/],
    [{ HOOKSTREAM_MASTER_KEY_FILE: fileOf('hunter2') }, /^HOOKSTREAM_MASTER_KEY_FILE must be 32 bytes(?!.*hunter2)/],
  ])('is refused in case %#', (environment, message) => expect(() => read(environment)).toThrow(message));
});

it.each([
  [{ KAFKA_SASL_USERNAME: 'a', KAFKA_SASL_PASSWORD: 'b' }, /KAFKA_SASL_MECHANISM is required/],
  [{ KAFKA_SASL_MECHANISM: 'PLAIN', KAFKA_SASL_USERNAME: 'a' }, /needs.*KAFKA_SASL_PASSWORD/],
  [{ KAFKA_SASL_MECHANISM: 'OAUTHBEARER' }, /one source of tokens/],
  [{ KAFKA_SASL_MECHANISM: 'AWS_MSK_IAM', KAFKA_BROKERS: 'kafka:9098' }, /Set KAFKA_SASL_AWS_REGION/],
  [{ KAFKA_SASL_MECHANISM: 'AWS_MSK_IAM', KAFKA_TLS: 'false' }, /needs TLS/],
  [{ KAFKA_SASL_AWS_REGION: 'eu-west-1' }, /Set KAFKA_SASL_MECHANISM to AWS_MSK_IAM/],
  [{ KAFKA_SASL_AWS_REGION: 'eu-west-1a' }, /KAFKA_SASL_AWS_REGION must be a region/],
  [{ KAFKA_SASL_AWS_ROLE_ARN: 'hookstream' }, /KAFKA_SASL_AWS_ROLE_ARN must be like/],
  [{ KAFKA_TLS: 'false', KAFKA_TLS_CA_FILE: 'ca.pem' }, /KAFKA_TLS is false/],
  [{ KAFKA_TLS_KEY_FILE: 'key.pem' }, /without KAFKA_TLS_CERT_FILE/],
])('the broker settings %j are refused', (environment, message) => {
  expect(() => kafkaOptions(read(environment), silentLogger)).toThrow(message);
});

it('an encrypted key opens with its password alone', () => {
  const { cert, key } = createAuthority().issue('app');
  const encrypted = execFileSync('openssl', ['pkey', '-aes256', '-passout', 'pass:right'], { input: key });
  const open = (password) =>
    kafkaOptions(
      read({ KAFKA_TLS_CERT_FILE: fileOf(cert + encrypted), KAFKA_TLS_KEY_PASSWORD: password }),
      silentLogger,
    );
  expect(open('right').tls).toBeTypeOf('function');
  expect(() => open('wrong')).toThrow(/Check KAFKA_TLS_KEY_PASSWORD/);
});

it('a token is shared, outlasts its source, and is dropped once refused', async () => {
  const fetch = vi.fn().mockResolvedValueOnce({ value: 'a', renewAt: 0 }).mockRejectedValue(new Error('down'));
  const tokens = sharedTokens(fetch);
  expect(await Promise.all([tokens.token(), tokens.token()])).toEqual(['a', 'a']);
  expect([await tokens.token(), await tokens.token()]).toEqual(['a', 'a']);
  expect(fetch).toHaveBeenCalledTimes(2);
  tokens.refused('a');
  await expect(tokens.token()).rejects.toThrow('down');
});

describe('for Amazon MSK', () => {
  const iam = { KAFKA_SASL_MECHANISM: 'AWS_MSK_IAM' };

  it.each([
    ['b-1.main.abc123.c2.kafka.eu-west-1.amazonaws.com:9098', 'eu-west-1'],
    ['BOOT-abc.c1.KAFKA-SERVERLESS.us-gov-east-1.amazonaws.com:9098', 'us-gov-east-1'],
  ])('%s gives the region, and TLS is on', (brokers, region) => {
    const { tls, login } = kafkaOptions(read({ ...iam, KAFKA_BROKERS: brokers }), silentLogger);
    expect(tls).toBeTypeOf('function');
    expect(login.tokens.scheme.cureForRefusal).toContain(`is in ${region},`);
  });
});

it.each([
  [3, {}, []],
  [3, { 'retention.ms': '-1', 'retention.bytes': '-1' }, []],
  [1, {}, ['fail the replication factor']],
  [3, { 'min.insync.replicas': '1' }, ['warn min.insync.replicas']],
  [3, { 'unclean.leader.election.enable': 'true' }, ['fail unclean.leader.election.enable']],
  [3, { 'retention.bytes': '1000', 'retention.ms': `${4 * DAY_MS}` }, ['warn retention.bytes', 'warn retention.ms']],
])('on three brokers, a topic of %i replicas with %j has the risks %j', (replicas, config, expected) => {
  const facts = { spec: topicsOf(read()).ordered, layout: { partitions: 6, replicas }, config, brokers: 3 };
  const risks = topicRisks({ ...facts, mustOutlast: { 'the idempotency window': 3 * DAY_MS } });
  expect(risks.map(({ level, finding }) => `${level} ${finding.split(' is ')[0]}`)).toEqual(expected);
});
