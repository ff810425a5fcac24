import { execFile, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm, writeFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';

export const KAFKA_VERSION = '4.4.0';
const MIN_JAVA_VERSION = 17;
const CACHE = join(homedir(), '.cache', 'hookstream');
const JARS = join(CACHE, `kafka-${KAFKA_VERSION}`);

const POM = `<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>hookstream</groupId><artifactId>test-broker</artifactId><version>1</version>
  <dependencies>
    <dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>${KAFKA_VERSION}</version></dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
  </dependencies>
</project>`;

/** Whether `startKafka` can work here: it needs Java, and Maven the first time. */
export function canStartKafka(): boolean {
  const java = spawnSync('java', ['-version'], { encoding: 'utf8' });
  if (java.status !== 0 || Number(/version "(\d+)/.exec(java.stderr)?.[1]) < MIN_JAVA_VERSION) return false;
  return existsSync(JARS) || spawnSync('mvn', ['-version']).status === 0;
}

/** Apache Kafka's class path. The jars are fetched once, and appear in the cache all together or not at all. */
export async function kafkaClassPath(): Promise<string> {
  if (!existsSync(JARS)) await fetchJars();
  return join(JARS, '*');
}

async function fetchJars(): Promise<void> {
  await mkdir(CACHE, { recursive: true });
  const cwd = await mkdtemp(join(CACHE, 'fetching-'));
  try {
    await writeFile(join(cwd, 'pom.xml'), POM);
    const args = ['-q', '-B', 'dependency:copy-dependencies', '-DincludeScope=runtime', '-DoutputDirectory=jars'];
    await promisify(execFile)('mvn', args, { cwd });
    await rename(join(cwd, 'jars'), JARS);
  } catch (cause) {
    // Another test run may have got there first.
    if (!existsSync(JARS)) throw new Error(`Maven could not fetch Apache Kafka ${KAFKA_VERSION}`, { cause });
  } finally {
    await rm(cwd, { recursive: true, force: true });
  }
}
