import { execFileSync, spawnSync } from 'node:child_process';
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { tempDir, until } from '@hookstream/testkit';
import { expect, it, onTestFinished } from 'vitest';
import { Cluster } from '../../src/index.js';
import { FEW, IS_LONG, SCHEDULE, Traffic } from './traffic.js';

/** A small file system of its own, where the test may mount one. Elsewhere, a limit on the size of the node's files. */
function smallDisk() {
  const path = tempDir();
  if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=128m', 'tmpfs', path]).status !== 0) {
    const limit = ({ program }, bytes) => execFileSync('prlimit', [`--pid=${program.child.pid}`, `--fsize=${bytes}:`]);
    return { path, fill: (node) => limit(node, 1), free: (node) => limit(node, 'unlimited') };
  }
  onTestFinished(() => void execFileSync('umount', ['--lazy', path]));
  const ballast = join(path, 'ballast');
  const fill = () => expect(() => appendFileSync(ballast, Buffer.alloc(129 << 20))).toThrow(/ENOSPC/);
  return { path, fill, free: () => rmSync(ballast) };
}

it.runIf(process.platform === 'linux')(
  "the embedded log's disk fills up, and is freed",
  { timeout: 400_000 },
  async () => {
    const disk = smallDisk();
    await using cluster = new Cluster('embedded', { ...SCHEDULE, HOOKSTREAM_DATA_DIR: join(disk.path, 'data') });
    const node = await cluster.start();
    const traffic = await new Traffic(cluster).prepare();
    const { duplicates } = await traffic.through('disk full', async () => {
      disk.fill(node);
      // The log reuses the pages that it has, so it takes a few large messages to run out of them.
      const large = { eventType: 'load', tenant: 'nobody', payload: 'x'.repeat(500_000) };
      const refusal = await until(() => node.post('/webhook', large).then((answer) => answer.status === 503 && answer));
      expect(refusal.body.error.message).toMatch(/disk/);
      const readiness = await node.get('/readyz');
      expect([readiness.status, readiness.body.error.message]).toEqual([503, expect.stringMatching(/written.*disk/)]);
      await delay(IS_LONG ? 20_000 : 3000);
      disk.free(node);
      await node.ready();
    });
    expect(duplicates).toBeLessThan(FEW);
    expect(await cluster.read('dlt.load')).toEqual([]);
  },
);
