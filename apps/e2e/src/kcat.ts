import { execFile, spawnSync } from 'node:child_process';
import { promisify } from 'node:util';
import { MIB } from '@hookstream/model';
import type { Cluster } from './cluster.js';

/** In CI a missing kcat fails its tests, and elsewhere leaves them out. */
export const hasKcat = process.env.CI === 'true' || spawnSync('kcat', ['-V']).status === 0;

/** What a client that shares no code with Hookstream sees on the cluster's broker. */
export async function kcat(cluster: Cluster, ...args: string[]): Promise<string> {
  const options = { maxBuffer: 64 * MIB };
  return (await promisify(execFile)('kcat', ['-b', cluster.env.KAFKA_BROKERS ?? '', ...args], options)).stdout;
}
