import { StartError } from '@hookstream/model';
import type { Grant } from './grant.js';

const CLUSTER_ARN = /^arn:aws[a-z-]*:kafka:[a-z0-9-]+:\d{12}:cluster\/[\w-]+\/[\w-]+$/;

/** In Kafka, leave to read or write implies leave to describe. In IAM it does not. */
const TOPIC_ACTIONS = {
  Read: ['DescribeTopic', 'ReadData'],
  Write: ['DescribeTopic', 'WriteData'],
  Create: ['CreateTopic'],
  DescribeConfigs: ['DescribeTopicDynamicConfiguration'],
  AlterConfigs: ['AlterTopicDynamicConfiguration'],
  Alter: ['AlterTopic'],
};
const GROUP_ACTIONS = ['DescribeGroup', 'AlterGroup'];

/** The grants as a policy for Amazon MSK, in JSON. */
export function iamPolicy(grants: readonly Grant[], clusterArn = ''): string {
  if (!CLUSTER_ARN.test(clusterArn)) {
    throw new StartError(
      'An IAM policy names its cluster. Give --cluster-arn, as arn:aws:kafka:REGION:ACCOUNT:cluster/NAME/UUID.',
    );
  }
  const statements = grants.map(({ operations, resource, names, pattern }) => {
    const actions = resource === 'group' ? GROUP_ACTIONS : operations.flatMap((operation) => TOPIC_ACTIONS[operation]);
    const under = clusterArn.replace(':cluster/', `:${resource}/`);
    return allow(
      actions,
      names.map((name) => `${under}/${name}${pattern === 'prefixed' ? '*' : ''}`),
    );
  });
  return JSON.stringify(
    { Version: '2012-10-17', Statement: [allow(['Connect'], [clusterArn]), ...statements] },
    null,
    2,
  );
}

function allow(actions: string[], resources: string[]) {
  return {
    Effect: 'Allow',
    Action: [...new Set(actions)].map((action) => `kafka-cluster:${action}`),
    Resource: resources,
  };
}
