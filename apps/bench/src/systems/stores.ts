import { execFileSync, spawnSync } from 'node:child_process';
import { Program } from '@hookstream/e2e/program';
import { canStartKafka, freePort, startKafka, tempDir, type KafkaCluster } from '@hookstream/testkit';

/** What the systems store their messages in. */
export interface Stores {
  kafka: KafkaCluster;
  redisPort: number;
}

export async function startStores(): Promise<Stores> {
  if (process.platform !== 'linux') throw new Error('The benchmark reads /proc, so it needs Linux');
  if (!canStartKafka()) install('default-jre-headless', 'maven');
  if (spawnSync('redis-server', ['--version']).error) install('redis-server');
  const redisPort = await freePort();
  const settings = ['--bind', '127.0.0.1', '--port', String(redisPort), '--save', ''];
  const redis = new Program('redis-server', [...settings, '--appendonly', 'yes', '--appendfsync', 'everysec'], {
    cwd: tempDir(),
  });
  const [kafka] = await Promise.all([startKafka({ fullJit: true }), redis.printed(/Ready to accept/)]);
  return { kafka, redisPort };
}

function install(...packages: string[]): void {
  if (process.getuid?.() !== 0) throw new Error(`Install ${packages.join(' and ')} first, or run as root on Debian`);
  execFileSync('apt-get', ['update', '-qq'], { stdio: 'inherit' });
  execFileSync('apt-get', ['install', '-qq', '-y', '--no-install-recommends', ...packages], { stdio: 'inherit' });
}
