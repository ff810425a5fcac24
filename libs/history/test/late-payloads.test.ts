import { expect, it } from 'vitest';
import { DAY_MS, encodeLate } from '@hookstream/model';
import { deliveryOf, journal, outcome, routed } from './entries.js';
import { startCluster } from './fixture.js';

it('a message that was delivered on its twentieth day is read and found from its copy', async () => {
  const cluster = await startCluster();
  const acceptedAt = Date.now() - 20 * DAY_MS;
  const [kept, lost] = [1, 2].map((number) => deliveryOf(cluster.message(number, { acceptedAt })));
  const entries = [kept, lost].flatMap((delivery) => [routed(delivery), outcome(delivery, 'delivered')]);
  await cluster.append(cluster.topics.journal, [journal(...entries)]);
  const sequence = { epoch: 1, offset: 7 };
  await cluster.append(cluster.topics.late, [encodeLate({ ...kept, sequence, payload: Buffer.from('needle') })]);

  const { messages } = await cluster.node();
  expect(await messages.get('m1', {})).toMatchObject({ status: 'delivered', body: 'needle' });
  expect(await messages.original(await messages.find('m1', {}))).toMatchObject({ message: kept.message, sequence });
  expect(await messages.get('m2', {})).not.toHaveProperty('body');
  const { data } = await messages.list({ contains: 'needle' }, undefined, 10);
  expect(data).toMatchObject([{ id: 'm1', preview: 'needle' }]);
});
