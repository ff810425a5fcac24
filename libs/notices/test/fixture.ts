import { Process } from '@hookstream/worker/test/simulation/time';
import { World } from '@hookstream/worker/test/simulation/world';
import { Intake } from '@hookstream/ingest';
import { MINUTE_MS, Problems, sleep } from '@hookstream/model';
import { onTestFinished } from 'vitest';
import { startNotices } from '../src/index.js';

export const AFTER_MS = 15 * MINUTE_MS;
export const BRAND = {
  name: 'Acme Pay',
  color: '#4f46e5',
  publicUrl: 'https://hooks.test',
  returnUrl: 'https://app.test/w',
};

/** A simulated worker, and nodes that give its notices, each of which can be killed at any write. */
export async function start({ givers = 1, ...options } = {}) {
  const world = await World.start({ nodes: 1, ...options });
  onTestFinished(() => world.close());
  const { time, subscribers } = world;
  const mails = [];
  const smtp = { answer: (_mail) => ({ kind: 'sent' }), tried: [] };
  let lives = 0;

  async function startGiver() {
    const clock = new Process(time);
    const log = world.connect(`giver${lives++}`, clock);
    let registry;
    while (!(registry = await world.openRegistry(log, clock).catch(() => undefined))) await sleep(clock, 500);
    const common = { log, registry, clock, logger: world.logger };
    const problems = new Problems(common);
    async function send(mail) {
      if (!clock.acts()) return new Promise(() => {});
      smtp.tried.push({ ...mail, at: time.now() });
      const outcome = await smtp.answer(mail);
      if (outcome.kind === 'sent') mails.push({ ...mail, at: time.now() });
      await sleep(clock, 20);
      return outcome;
    }
    const settings = { failingAfterMs: AFTER_MS, retry: world.settings.retry };
    const member = startNotices({
      ...common,
      problems,
      intake: new Intake(common),
      settings,
      mail: { brand: BRAND, send },
    });
    const kill = () => {
      clock.state = 'dead';
      world.heartbeat();
    };
    return { clock, problems, kill, stop: () => member.stop().then(kill) };
  }

  const run = {
    world,
    time,
    mails,
    smtp,
    givers: await time.finish(Promise.all(Array.from({ length: givers }, startGiver))),
    startGiver: () => time.finish(startGiver()),
    minutes: (count: number) => time.run(count * MINUTE_MS),
    answer: (host: string, status: number) => subscribers.behaviours.set(host, () => ({ status })),
    subscribe: (name: string, settings = {}) => time.finish(world.subscribe(name, settings)),
    post: (id: string, fields = {}) => time.finish(world.post({ id, ...fields })),
    listen: (name: string, tenant?: string) => run.subscribe(name, { eventTypes: ['hookstream.*'], tenant }),
    setRecipients(id: string, states: Record<string, string>) {
      const now = time.now();
      const recipients = Object.entries(states).map(([email, state]) => ({ email, state, addedAt: now }));
      return world.registry.tenants.update(id, () => ({ id, createdAt: now, updatedAt: now, notify: { recipients } }));
    },
    /** The alerts of a type that a host has been sent. */
    heard: (host: string, type: string) =>
      subscribers
        .at(host)
        .map(({ body }) => JSON.parse(body))
        .filter((event) => event.type === `hookstream.${type}`),
  };
  await time.run(1000);
  return run;
}
