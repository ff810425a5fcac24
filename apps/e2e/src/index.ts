import { afterAll } from 'vitest';
import { killAllPrograms } from './program.js';
import { closeStores } from './stores.js';
import { closeAllSubscribers } from './subscribers.js';

export { Cluster } from './cluster.js';
export { buildRelease, hasCommit, LAST_RELEASE } from './earlier-release.js';
export { hookstream } from './hookstream.js';
export { hasKcat, kcat } from './kcat.js';
export { codeBlocksOf, newCheckout } from './manual.js';
export { Node } from './node.js';
export { operatorOf } from './operator.js';
export { COMMAND, Program, ROOT } from './program.js';
export { clickHouseEnv, historySetUps, storeEnv } from './stores.js';
export { subscriber, subscriberAt } from './subscribers.js';
export { verify } from './verify.js';
export { clockOffBy } from './wrong-clock.js';

// Each test file loads this module anew, so nothing outlives the file that started it.
afterAll(async () => {
  await killAllPrograms();
  await closeAllSubscribers();
  await closeStores();
});
