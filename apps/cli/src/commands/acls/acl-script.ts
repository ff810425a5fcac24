import { silentLogger, StartError } from '@hookstream/model';
import { brokerTlsFiles } from '@hookstream/server/broker';
import type { ClusterSettings } from '@hookstream/server/settings';
import { shellScript, type Tool } from '../../terminal/shell-script.js';
import type { Grant } from './grant.js';
import { iamPolicy } from './iam-policy.js';

export interface AclOptions {
  principal?: string;
  clusterArn?: string;
  sourceTopic?: string[];
  optional?: boolean;
  tool?: Tool;
}

export function aclScript(settings: ClusterSettings, options: AclOptions): string {
  const grants = grantsFor(settings, options);
  if (settings.saslMechanism === 'aws_msk_iam' || options.clusterArn !== undefined) {
    if ((options.tool ?? options.principal) === undefined) return iamPolicy(grants, options.clusterArn);
    throw new StartError(
      'With IAM, Amazon MSK takes a policy and no ACLs. Give --cluster-arn, and neither --tool nor --principal.',
    );
  }
  const principal = principalOf(settings, options.principal);
  // rpk reads each list as a line of CSV, and a certificate's subject has commas.
  const forRpk = /[",]/.test(principal) ? `"${principal.replaceAll('"', '""')}"` : principal;
  const on = ({ resource, names, pattern }: Grant) => [
    ...names.flatMap((name) => [`--${resource}`, name]),
    '--resource-pattern-type',
    pattern,
  ];
  const rpk = grants.map((grant) => {
    const operations = grant.operations
      .join(',')
      .replace(/(?<=[a-z])(?=[A-Z])/g, '_')
      .toLowerCase();
    return ['rpk', 'security', 'acl', 'create', '--allow-principal', forRpk, '--operation', operations, ...on(grant)];
  });
  const kafka = grants.map((grant) => {
    const operations = grant.operations.flatMap((operation) => ['--operation', operation]);
    return ['kafka-acls', '--add', '--allow-principal', principal, ...operations, ...on(grant)];
  });
  return shellScript({ rpk, kafka }, settings.brokers, options.tool);
}

function grantsFor(
  { topicPrefix, createTopics }: ClusterSettings,
  { sourceTopic = [], optional }: AclOptions,
): Grant[] {
  const operations: Grant['operations'] = ['Read', 'Write'];
  if (createTopics) operations.push('Create');
  operations.push('DescribeConfigs', 'AlterConfigs');
  if (optional) operations.push('Alter');
  const sources = sourceTopic.flatMap((list) => list.split(',')).map((name) => name.trim());
  const wrong = sources.find((name) => !/^[\w.-]{1,249}$/.test(name));
  if (wrong !== undefined) throw new StartError(`--source-topic must be a topic's name, not ${JSON.stringify(wrong)}.`);
  const grants: Grant[] = [
    { operations, resource: 'topic', names: [topicPrefix], pattern: 'prefixed' },
    { operations: ['Read'], resource: 'group', names: [topicPrefix], pattern: 'prefixed' },
    { operations: ['Read'], resource: 'topic', names: sources, pattern: 'literal' },
  ];
  return grants.filter(({ names }) => names.length > 0);
}

/** As a broker names its client by default: by the login, or else by the certificate's subject in RFC 2253's order. */
function principalOf(settings: ClusterSettings, given: string | undefined): string {
  const subject = () => brokerTlsFiles(settings, silentLogger)?.certificate?.subject.split('\n').reverse().join(',');
  const name = given ?? (settings.saslMechanism === 'oauthbearer' ? undefined : (settings.saslUsername ?? subject()));
  if (!name || /\p{Cc}/u.test(name))
    throw new StartError('The settings do not tell who Hookstream logs in as. Name the user with --principal.');
  return given !== undefined && /^(User|Group|RedpandaRole):/.test(given) ? given : `User:${name}`;
}
