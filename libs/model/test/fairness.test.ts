import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { MINUTE_MS, Recent, Shares, Slots, Strikes, TurnRunner, Turns } from '../src/index.js';

describe('shares', () => {
  const fill = (shares, tenant) => {
    let taken = 0;
    while (shares.take(tenant, 1)) taken++;
    return taken;
  };

  it('leave each tenant half of what is free, and the operator all of it', () => {
    const shares = new Shares(64);
    expect(['a', 'b', 'c', undefined].map((tenant) => fill(shares, tenant))).toEqual([32, 16, 8, 8]);
    shares.giveBack('a', 32);
    expect([shares.used, fill(shares, 'a')]).toEqual([32, 16]);
  });
});

describe('turns', () => {
  it('share the time that work takes, and go on after work that fails', async () => {
    let now = 0;
    const runner = new TurnRunner({ clock: { elapsed: () => now } });
    const order = [];
    const run = (tenant, ms) =>
      runner.run(tenant, async () => {
        order.push(tenant);
        if ((now += ms) === ms) throw new Error('the first fails');
      });
    const ends = await Promise.allSettled(
      [...'sss'].map((one) => run(one, 30)).concat([...'qqqqqq'].map((one) => run(one, 1))),
    );
    expect(order.join('')).toBe('sqqqsqqqs');
    expect(ends.filter(({ status }) => status === 'rejected')).toEqual([ends[0]]);
  });

  function queueOf(...names) {
    const turns = new Turns();
    for (const name of names) turns.add({ tenant: name[0], line: name[1], name });
    return turns;
  }
  function drain(turns) {
    const names = [];
    for (let item; ([item] = turns.take()) && item;) names.push(item.name);
    return names;
  }

  it('go round the tenants, and round the lines of each', () => {
    expect(drain(queueOf('ax1', 'ax2', 'ay1', 'az1', 'bx1', 'bx2')).join()).toBe('ax1,bx1,ay1,bx2,az1,ax2');
  });

  it('pass over a tenant that was charged, but only while another waits', () => {
    const turns = queueOf('ax1', 'ax2', 'bx1', 'bx2', 'bx3');
    turns.charge('a', 2);
    expect(drain(turns).join()).toBe('bx1,bx2,ax1,bx3,ax2');
    const alone = queueOf('ax1');
    alone.charge('a', 1e12);
    expect(drain(alone)).toEqual(['ax1']);
  });

  it("lose nothing, and keep each line's order", () => {
    const step = fc.tuple(fc.constantFrom('ax', 'ay', 'bx', 'cx'), fc.nat(3), fc.nat(3));
    const property = fc.property(fc.array(step), (steps) => {
      const turns = new Turns();
      const added = steps.map(([place, limit, debt], index) => {
        turns.add({ tenant: place[0], line: place[1], name: place + index });
        turns.charge(place[0], debt);
        turns.putBack(limit === 0 ? turns.remove(place[0]) : turns.take(limit));
        return place + index;
      });
      const byLine = (names) => names.toSorted((one, other) => one.slice(0, 2).localeCompare(other.slice(0, 2)));
      expect(byLine(drain(turns))).toEqual(byLine(added));
      expect(turns.tenants).toBe(0);
    });
    fc.assert(property, { seed: 1 });
  });
});

it('slots make a tenant wait, then refuse it, and are freed by a failure', async () => {
  const slots = new Slots({ atOnce: 1, waiting: 1, refusal: () => new Error('full') });
  const order = [];
  const note = (name) => async () => order.push(name);
  let fail;
  const first = slots.run('a', () => new Promise((_, reject) => (fail = reject)));
  const second = slots.run('a', note('a'));
  await expect(slots.run('a', note('refused'))).rejects.toThrow('full');
  await slots.run('b', note('b'));
  fail(new Error('failed'));
  await Promise.allSettled([first, second]);
  await slots.run('a', note('a again'));
  expect(order).toEqual(['b', 'a', 'a again']);
});

it("a tenant's flood pushes out a tenth of the recent entries, and then only its own", () => {
  const recent = new Recent(100, ({ tenant }) => tenant);
  for (let n = 0; n < 100; n++) recent.add(`own${n}`, { n });
  for (let n = 0; n < 1000; n++) recent.add(`flood${n}`, { tenant: 'a', n });
  const kept = [...recent.values()].map(({ n }) => n);
  expect([kept.length, kept[0], kept[89], kept[90]]).toEqual([100, 10, 99, 990]);
});

it('strikes lapse a minute after the last', () => {
  let now = 0;
  const strikes = new Strikes(1, { elapsed: () => now });
  const strike = () => (strikes.add('a'), strikes.isOut('a'));
  expect([strike(), strike(), strikes.isOut('b')]).toEqual([false, true, false]);
  now += MINUTE_MS;
  expect([strikes.isOut('a'), strike()]).toEqual([false, false]);
});
