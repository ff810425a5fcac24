import { startCluster as startWithHistory } from '@hookstream/history/test/fixture';
import { ClusterStatus } from '@hookstream/status';
import { until } from '@hookstream/testkit';
import { Operations } from '../src/index.js';

export const actor = { actor: 'tester' };

/** History's test cluster, whose nodes also run operations. It has no worker, but all counts as committed by one. */
export async function startCluster({ commits = true } = {}) {
  const cluster = await startNodes();
  const all = new Map(
    Array.from({ length: cluster.topics.ordered.partitions }, (_, partition) => [partition, Infinity]),
  );
  cluster.log.committed = async () => (commits ? all : new Map());
  return { ...cluster, startCommitting: () => void (commits = true) };
}

function startNodes() {
  return startWithHistory((deps) => {
    const all = new Operations(deps);
    const finished = (id) =>
      until(async () => {
        const operation = await all.bulk.get(id);
        return operation.status !== 'running' && operation;
      });
    return {
      operations: all.bulk,
      messageActions: all.messages,
      deadLetterActions: all.deadLetters,
      clusterStatus: new ClusterStatus(deps),
      finished,
      stop: () => all.stop(),
    };
  });
}
