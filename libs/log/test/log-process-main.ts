import { createHook } from 'node:async_hooks';
import { setTimeout as delay } from 'node:timers/promises';
import { silentLogger as logger } from '@hookstream/model';
import { openKafkaLog, openSqliteLog } from '../src/index.js';

const options = JSON.parse(process.argv[2]);
const log = options.file
  ? openSqliteLog({ ...options, logger })
  : await openKafkaLog({ clientId: 'test', nodeId: `node-${process.pid}`, logger, ...options });
const claims = [];

const commands = {
  ensureTopic: (spec) => log.ensureTopic(spec),
  append: (topic, bytes) => log.append(topic, [{ partition: 0, key: null, value: Buffer.alloc(bytes) }]),
  join(topic) {
    log.consume({
      group: topic,
      topic,
      open(claim) {
        claims.push(claim);
        process.send({ event: 'open' });
        return {
          onRecords: (records) => process.send({ event: 'records', values: records.map(({ value }) => `${value}`) }),
          release: () => Promise.resolve(),
          abandon: () => process.send({ event: 'abandon' }),
        };
      },
    });
  },
  /** The second look comes before any timer or socket has had a turn. */
  freeze() {
    const before = claims.map((claim) => claim.isHeld());
    process.kill(process.pid, 'SIGSTOP');
    const after = claims.map((claim) => claim.isHeld());
    for (const claim of claims) claim.commit(0);
    return { before, after };
  },
  async countTimers(forMs) {
    let count = 0;
    const hook = createHook({ init: (_id, type) => void (type === 'Timeout' && count++) }).enable();
    await delay(forMs);
    hook.disable();
    return count;
  },
  async close() {
    await log.close();
    setImmediate(() => process.disconnect());
  },
};

process.on('message', async ({ id, command, args }) => {
  try {
    process.send({ id, result: await commands[command](...args) });
  } catch (error) {
    process.send({ id, code: error.code, message: error.message });
  }
});
process.send({ event: 'ready' });
