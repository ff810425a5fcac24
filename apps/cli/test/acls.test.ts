import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { readSettings, SERVER_SETTINGS } from '@hookstream/server/settings';
import { createAuthority, tempDir } from '@hookstream/testkit';
import { describe, expect, it } from 'vitest';
import { aclScript } from '../src/commands/acls/acl-script.js';

const read = (environment = {}) => readSettings(SERVER_SETTINGS, { flags: {}, envFile: {}, environment });

function fileOf(content) {
  const path = join(tempDir(), 'file');
  writeFileSync(path, content);
  return path;
}

describe('the printed ACLs', () => {
  it('keep a principal one word, and leave out CREATE when no topic is made', () => {
    const script = aclScript(read({ KAFKA_CREATE_TOPICS: 'false' }), {
      principal: "CN=a $b,O=it's",
      sourceTopic: ['x'],
      tool: 'rpk',
    });
    const words = execFileSync('sh', ['-c', `rpk() { printf '%s|' "$@"; echo; }\n${script}`], { encoding: 'utf8' });
    const start = `security|acl|create|--allow-principal|"User:CN=a $b,O=it's"|--operation`;
    expect(words.trim().split('\n')).toEqual([
      `${start}|read,write,describe_configs,alter_configs|--topic|hookstream.|--resource-pattern-type|prefixed|`,
      `${start}|read|--group|hookstream.|--resource-pattern-type|prefixed|`,
      `${start}|read|--topic|x|--resource-pattern-type|literal|`,
    ]);
  });

  it("are for the certificate's subject when there is no login", () => {
    const { cert, key } = createAuthority().issue('app');
    expect(aclScript(read({ KAFKA_TLS_CERT_FILE: fileOf(cert + key) }), {})).toContain(
      '--allow-principal User:CN=app ',
    );
    expect(() => aclScript(read(), {})).toThrow(/--principal/);
  });
});

describe('for Amazon MSK', () => {
  const iam = { KAFKA_SASL_MECHANISM: 'AWS_MSK_IAM' };
  const arn = (kind, name = '') => `arn:aws:kafka:eu-west-1:123456789012:${kind}/main/1a-2${name}`;

  it('the permissions are an IAM policy', () => {
    const { Statement } = JSON.parse(aclScript(read(iam), { clusterArn: arn('cluster'), sourceTopic: ['orders'] }));
    expect(
      Statement.map(({ Action, Resource }) => [Action.join().replaceAll('kafka-cluster:', ''), ...Resource]),
    ).toEqual([
      ['Connect', arn('cluster')],
      [
        'DescribeTopic,ReadData,WriteData,CreateTopic,DescribeTopicDynamicConfiguration,AlterTopicDynamicConfiguration',
        arn('topic', '/hookstream.*'),
      ],
      ['DescribeGroup,AlterGroup', arn('group', '/hookstream.*')],
      ['DescribeTopic,ReadData', arn('topic', '/orders')],
    ]);
  });

  it.each([{}, { clusterArn: arn('topic') }, { clusterArn: arn('cluster'), tool: 'rpk' }])(
    '%j prints no policy',
    (options) => {
      expect(() => aclScript(read(iam), options)).toThrow(/Give --cluster-arn/);
    },
  );
});
