import { expect, onTestFinished, test, vi } from 'vitest';
import { Broker } from '@hookstream/worker/test/simulation/broker';
import { Front } from './model/front.js';
import { explore, play } from './model/play.js';
import { SCRIPTS } from './model/scripts.js';

test('a node agrees with the model in random scripts', { timeout: 600_000 }, () => explore(50, 1));

test.each(Object.entries(SCRIPTS))('%s', (_name, script) => play(script));

test('the model notices a log that loses dead letters', async () => {
  const { write } = Broker.prototype;
  const losing = vi.spyOn(Broker.prototype, 'write').mockImplementation(function (topic, records) {
    return topic.startsWith('dlt.') ? records.map(() => 0) : write.call(this, topic, records);
  });
  onTestFinished(() => losing.mockRestore());
  const script = [['subscribe', { host: 'a' }], ['answer', { host: 'a', with: '410' }], ['post']];
  await expect(play(script)).rejects.toThrow('m0 is dead, and has no dead letter');
});

test('the model notices an incident that is not told', async () => {
  const silent = vi.spyOn(Front.prototype, 'giveNotices').mockImplementation(() => undefined);
  onTestFinished(() => silent.mockRestore());
  const script = [['subscribe', { host: 'a' }], ['answer', { host: 'a', with: '404' }], ['post']];
  await expect(play(script)).rejects.toThrow('failed from m0 on, and has no incident');
});
