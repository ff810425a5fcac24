// Readies a checkout to run: installs what is missing or stale. It needs nothing but Node, as nothing else is there yet.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('../..', import.meta.url));
const readJson = (path) => JSON.parse(readFileSync(join(root, path), 'utf8'));

function npm(reason, ...args) {
  console.error(`${reason}: running npm ${args.join(' ')}. Compiling SQLite can take two minutes.`);
  const options = { cwd: root, stdio: ['ignore', 2, 2], shell: process.platform === 'win32' };
  // A silent caller's log level is inherited, and would hide why an install failed.
  const { status } = spawnSync('npm', [...args, '--loglevel=warn'], options);
  if (status !== 0) process.exit(status ?? 1);
}

function requireNode() {
  const oldest = readJson('package.json').engines.node.replace('>=', '');
  if (process.versions.node.localeCompare(oldest, 'en', { numeric: true }) >= 0) return;
  console.error(`Hookstream needs Node ${oldest} or later, and this is ${process.versions.node}.`);
  process.exit(1);
}

/** Optional packages are left out: most are binaries for other systems. */
function isInstalled([path, { version, optional, link }]) {
  if (optional || !path.includes('node_modules/')) return true;
  const manifest = join(path, 'package.json');
  return existsSync(join(root, manifest)) && (link || readJson(manifest).version === version);
}

/** Its binary is missing after an install with scripts off, and is for the wrong Node after an upgrade. */
function sqliteLoads() {
  return spawnSync(process.execPath, ['-e', 'require("better-sqlite3")(":memory:")'], { cwd: root }).status === 0;
}

requireNode();
if (!existsSync(join(root, 'node_modules'))) {
  npm('Nothing is installed yet', 'ci', '--include=dev');
} else if (!Object.entries(readJson('package-lock.json').packages).every(isInstalled)) {
  npm('node_modules is behind package-lock.json', 'install', '--include=dev');
}
if (!sqliteLoads()) npm('better-sqlite3 does not load', 'rebuild', 'better-sqlite3');
