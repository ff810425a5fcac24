import { freePort } from '../scratch.js';

export const REDPANDA_IMAGE = 'redpandadata/redpanda:v25.2.1';

/** Redpanda in a container, or nothing when no Docker engine answers. */
export async function startRedpanda(): Promise<{ brokers: string[]; stop(): Promise<unknown> } | undefined> {
  const { GenericContainer, getContainerRuntimeClient, Wait } = await import('testcontainers');
  const runtime = await getContainerRuntimeClient().catch(() => undefined);
  if (!runtime) return undefined;

  // The broker must advertise the port that it is published on, so that port is chosen first.
  const port = await freePort();
  const address = `${runtime.info.containerRuntime.host}:${port}`;
  const container = await new GenericContainer(REDPANDA_IMAGE)
    .withExposedPorts({ container: 9092, host: port })
    .withCommand([
      ...['redpanda', 'start', '--mode=dev-container', '--smp=1', '--memory=2G'],
      ...['--kafka-addr=0.0.0.0:9092', `--advertise-kafka-addr=${address}`],
      ...['--set', 'redpanda.auto_create_topics_enabled=false'],
      // Every test leaves its own topics behind.
      ...['--set', 'redpanda.topic_partitions_per_shard=20000'],
      ...['--set', 'redpanda.topic_memory_per_partition=10240'],
    ])
    .withWaitStrategy(Wait.forLogMessage('Successfully started Redpanda!'))
    .withStartupTimeout(120_000)
    .start();
  return { brokers: [address], stop: () => container.stop() };
}
