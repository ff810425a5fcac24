import { cpSync, existsSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, tempDir, testBrokers, uniquePrefix, until } from '@hookstream/testkit';
import { describe, expect, it } from 'vitest';
import { hasKcat, Program, ROOT } from '../src/index.js';

const README = readFileSync(join(ROOT, 'README.md'), 'utf8');
const BLOCKS = [...README.matchAll(/^```\w+\n(.*?)^```/gms)].map(([, text]) => text);

/** The README's one code block that holds this text. */
function block(text) {
  const found = BLOCKS.filter((candidate) => candidate.includes(text));
  expect(found).toHaveLength(1);
  return found[0];
}

/** A checkout that is installed and not yet built, with ports of its own in place of the README's. */
async function newCheckout(env = {}) {
  const cwd = tempDir();
  for (const path of ['package.json', 'package-lock.json', 'tsconfig.base.json', 'tsconfig.json', 'apps']) {
    cpSync(join(ROOT, path), join(cwd, path), { recursive: true });
  }
  for (const path of ['node_modules', 'libs']) symlinkSync(join(ROOT, path), join(cwd, path));
  const [server, subscriber] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const all = { HOOKSTREAM_LISTEN: server, HOOKSTREAM_URL: server, ...env };
  const run = (script) => {
    const adapted = script
      .replace(/127\.0\.0\.1:4000|external_api:3333/g, subscriber)
      .replace(/(127\.0\.0\.1|localhost):3333/g, server)
      .replaceAll('127.0.0.1:19092', testBrokers()?.join())
      .replaceAll('hookstream.dlt.', `${env.HOOKSTREAM_TOPIC_PREFIX}dlt.`)
      // The shell makes way for npm, so that a signal reaches it.
      .replace(/^npm /m, 'exec npm ');
    return new Program('bash', ['-ec', adapted], { cwd, env: all });
  };
  const started = async (script) => {
    const program = run(script);
    await program.printed(/Listening on/);
    return program;
  };
  return { run, started, listen: (flags = '') => started(`npm run listen -- --listen ${subscriber} ${flags}`) };
}

describe.concurrent("the README's examples", () => {
  it('give a verified delivery, and stop cleanly on SIGTERM to npm', async () => {
    const { run, started, listen } = await newCheckout();
    const [start, second] = block('# the server').split('\n');
    expect(second).toMatch(/^npm run listen +#/);
    await using server = await started(start);
    await using subscriber = await listen();

    for (const example of [block('127.0.0.1:4000/'), block('external_api')]) {
      expect(JSON.parse((await run(example).exited).stdout)).toMatchObject({ success: true });
    }
    await subscriber.printed(/"completed"[^]*"completed"\}\n/);
    const general = (text) => text.replace(/\d\d:\d\d:\d\d/g, 'TIME').replace(/ id=\S+/g, ' id=ID');
    expect(general(subscriber.stdout)).toContain(general(block('signature verified')).repeat(2));

    expect((await server.stop()).stdout).toContain('"Stopped"');
  });

  it.runIf(testBrokers() && hasKcat)('give a dead letter on a broker, and stop cleanly on Ctrl-C', async () => {
    const { run, started, listen } = await newCheckout({ HOOKSTREAM_TOPIC_PREFIX: uniquePrefix() });
    await using server = await started(block('KAFKA_BROKERS='));
    await using subscriber = await listen('--fail always');
    await run(block('127.0.0.1:4000/')).exited;
    await subscriber.printed(/attempt=3/);

    const shown = await until(async () => (await run(block('kcat')).exited).stdout, 'kcat to show the dead letter');
    expect(shown).toMatch(/hookstream-reason=exhausted.*\n\{"id": "id-1", "status": "completed"\}\n$/);

    // The server gets this signal twice, from the terminal and from npm, and must not take that for impatience.
    server.signalGroup('SIGINT');
    expect((await server.exited).stdout).toContain('"Stopped"');
  });

  it('link to pages that exist', () => {
    const links = [...README.matchAll(/\]\((?!http)([^)#]+)/g)].map(([, path]) => path);
    expect(links).toContain('docs/configuration.md');
    expect(links.filter((path) => !existsSync(join(ROOT, path)))).toEqual([]);
  });
});
