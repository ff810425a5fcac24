import { randomBytes, randomInt } from 'node:crypto';
import { mkdtempSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Names the folder that the test run removes when it ends. */
export const SCRATCH_VARIABLE = 'TEST_SCRATCH_DIR';

/** A prefix for topics and groups that no other test on the shared broker has. */
export function uniquePrefix(): string {
  return `test-${randomBytes(5).toString('hex')}.`;
}

export function tempDir(): string {
  return mkdtempSync(join(process.env[SCRATCH_VARIABLE] ?? tmpdir(), 'hookstream-'));
}

const portsGiven = new Set<number>();

/** From below the range of outgoing connections, so that none takes the port while its server is down. */
export async function freePort(): Promise<number> {
  for (let tries = 0; tries < 100; tries++) {
    const port = randomInt(20_000, 32_000);
    if (portsGiven.has(port)) continue;
    portsGiven.add(port);
    if (await canListen(port)) return port;
  }
  throw new Error('Found no free port on 127.0.0.1');
}

function canListen(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer().once('error', () => resolve(false));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });
}
