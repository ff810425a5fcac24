import { fork } from 'node:child_process';
import { once } from 'node:events';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { tempDir, until } from '@hookstream/testkit';
import { build } from 'esbuild';

const pathOf = (relative) => fileURLToPath(new URL(relative, import.meta.url));
let bundled;

async function bundle() {
  const dir = tempDir();
  symlinkSync(pathOf('../../../node_modules'), join(dir, 'node_modules'));
  const outfile = join(dir, 'main.mjs');
  const external = ['kafkajs', 'better-sqlite3', 'lz4-napi', 'snappyjs', '@node-rs/crc32'];
  const entryPoints = [pathOf('log-process-main.ts')];
  await build({ entryPoints, outfile, external, bundle: true, platform: 'node', format: 'esm' });
  return outfile;
}

/** A log in a process of its own, to be frozen or killed. `call` runs one of the commands of its main file. */
export async function startLogProcess({ onTestFinished }, options) {
  const child = fork(await (bundled ??= bundle()), [JSON.stringify(options)], { execArgv: [] });
  onTestFinished(() => void child.kill('SIGKILL'));
  const events = [];
  child.on('message', (event) => events.push(event));
  await until(() => events.length, 'the process to open its log');
  let calls = 0;
  return {
    child,
    events,
    call(command, ...args) {
      const id = ++calls;
      child.send({ id, command, args });
      return until(() => events.find((event) => event.id === id), command);
    },
    async kill() {
      child.kill('SIGKILL');
      await once(child, 'exit');
    },
  };
}
