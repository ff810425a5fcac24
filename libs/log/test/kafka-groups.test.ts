import { setTimeout as delay } from 'node:timers/promises';
import { API, gate, startProxy, testBrokers, until } from '@hookstream/testkit';
import { describe, expect, test } from 'vitest';
import { followAll, joinGroup, makeTopic, openLog, range, record, records } from './fixtures.js';
import { startLogProcess } from './log-process.js';
import { deleteTopic, otherClient } from './other-clients.js';

const commitOf = async (log, topic) => (await log.committed(topic, topic)).get(0);

async function memberInProcess(t, topic) {
  const node = await startLogProcess(t, { brokers: testBrokers() });
  const seen = (name) => node.events.filter(({ event }) => event === name);
  await node.call('join', topic);
  await until(() => seen('open').length, 'its claim');
  return { ...node, seen };
}

/** Makes the broker look like one from before topic ids. */
function hideTopicIds(api, frame) {
  for (let at = 10; api === API.versions && at + 6 <= frame.length - 4; at += 6) {
    if (frame.readInt16BE(at) === API.metadata) frame.writeInt16BE(8, at + 4);
  }
}

describe.runIf(testBrokers())('a group on Kafka', { concurrent: true }, () => {
  test('takes the partitions of a member that was killed', async (t) => {
    const log = await openLog(t, 'kafka');
    const topic = await makeTopic(log, { partitions: 2 });
    const node = await memberInProcess(t, topic);
    const survivor = joinGroup(log, topic);
    await until(() => survivor.open().length === 1, 'the split');
    await node.kill();
    await until(() => survivor.open().length === 2, 'the takeover');
    expect(survivor.spells).toHaveLength(2);
  });

  test('has a frozen member know at once that it lost its claim, and ignores its late commit', async (t) => {
    const log = await openLog(t, 'kafka');
    const topic = await makeTopic(log);
    const node = await memberInProcess(t, topic);
    const woken = node.call('freeze');
    await delay(200);
    const other = joinGroup(log, topic);
    await until(() => other.spells.length, 'the takeover');
    await log.append(topic, records(['a']));
    await until(async () => (await commitOf(log, topic)) === 1, 'the commit');

    node.child.kill('SIGCONT');
    expect((await woken).result).toEqual({ before: [true], after: [false] });
    await until(() => node.seen('abandon').length, 'the eviction');
    await other.stop();
    await log.append(topic, records(['b']));
    await until(() => node.seen('records').length, 'its new claim');
    expect(node.seen('records').flatMap(({ values }) => values)).toEqual(['b']);
    expect(node.seen('open')).toHaveLength(2);
  });

  test('keeps its claims past the session while paused, or with claimOnly', async (t) => {
    const log = await openLog(t, 'kafka');
    const topic = await makeTopic(log);
    const members = [
      joinGroup(log, topic, { onOpen: ({ claim }) => claim.pause() }),
      joinGroup(log, topic, { group: `${topic}-only`, claimOnly: true }),
    ];
    await until(() => members.every(({ spells }) => spells.length), 'the claims');
    await delay(12_000);
    for (const { spells } of members) expect(spells.map(({ claim }) => claim.isHeld())).toEqual([true]);
  });

  test('holds records back while its heartbeats get no answer', async (t) => {
    const proxy = await startProxy(t);
    const log = await openLog(t, 'kafka', { brokers: proxy.brokers });
    const topic = await makeTopic(log);
    const member = joinGroup(log, topic);
    await until(() => member.spells.length, 'the claim');
    const [answers, fetched] = [gate(), gate()];
    proxy.onAnswer = (api, frame) => {
      if (api === API.fetch && frame.includes('held back')) fetched.open();
      return api === API.heartbeat && answers.passed;
    };
    await until(() => !member.spells[0].claim.isHeld(), 'the lease to end');
    await until(() => log.append(topic, records(['held back'])), 'the write');
    await fetched.passed;
    await delay(200);
    expect([member.values(), member.isJoined()]).toEqual([[], false]);
    answers.open();
    await until(() => member.values().length, 'the record');
  });

  test('neither skips nor repeats when a fetch is answered after a rebalance, or connections break', async (t) => {
    const [proxy, peer] = await Promise.all([startProxy(t), openLog(t, 'kafka')]);
    const log = await openLog(t, 'kafka', { brokers: proxy.brokers });
    const topic = await makeTopic(peer, { partitions: 2 });
    const write = (value) => peer.append(topic, [record(value, 0), record(value, 1)]);
    const member = joinGroup(log, topic, { commit: false });
    await write('a');
    await until(() => member.values().length === 2, 'the first records');

    const stale = gate();
    proxy.onAnswer = (api) => api === API.fetch && stale.passed;
    await write('b');
    const other = joinGroup(peer, topic);
    await until(() => other.spells.length, 'the rebalance');
    stale.open();
    await until(() => member.values().includes('b'), 'the late answer');
    proxy.cut();
    await write('c');
    await until(() => member.values().includes('c'), 'the new connections');
    const spells = member.spells.map(({ state, records }) => `${state} ${records.map(({ value }) => value).join('')}`);
    expect(spells.sort()).toEqual(['open abc', 'released a']);
  });

  test('keeps one commit in flight, and sends the last one again when it fails', async (t) => {
    const proxy = await startProxy(t);
    const log = await openLog(t, 'kafka', { brokers: proxy.brokers });
    const topic = await makeTopic(log);
    const member = joinGroup(log, topic);
    const { claim } = await until(() => member.spells[0], 'the claim');
    let commits = 0;
    proxy.onRequest = (api) => api === API.commit && ++commits === 1 && gate().passed;
    claim.commit(1);
    await until(() => commits, 'the first commit');
    claim.commit(2);
    await delay(500);
    const stopped = member.stop();
    await delay(100);
    expect(commits).toBe(1);
    proxy.cut();
    await stopped;
    expect(await commitOf(log, topic)).toBe(2);
  });

  test('leaves no member behind when it is stopped in the middle of its first join', async (t) => {
    const [proxy, admin] = await Promise.all([startProxy(t), otherClient(t, 'admin')]);
    const log = await openLog(t, 'kafka', { brokers: proxy.brokers });
    const topic = await makeTopic(log);
    const [reached, answer] = [gate(), gate()];
    let joins = 0;
    proxy.onAnswer = (api) => api === API.join && ++joins === 2 && (reached.open(), answer.passed);
    const member = joinGroup(log, topic);
    await reached.passed;
    const stopped = member.stop();
    answer.open();
    await stopped;
    expect((await admin.describeGroups([topic])).groups[0].members).toEqual([]);
    expect(member.spells).toEqual([]);
  });

  test.for([
    ['ahead of', 2],
    ['within', 8],
  ])('reads a topic that was made again from its start, with its position %s the new log', async ([, count], t) => {
    const [log, peer, admin] = await Promise.all([openLog(t, 'kafka'), openLog(t, 'kafka'), otherClient(t, 'admin')]);
    const topic = await makeTopic(log);
    await log.append(topic, records(range(5).map(() => 'old')));
    const [member, follower] = [joinGroup(log, topic), followAll(log, { topic })];
    const owner = joinGroup(log, topic, { group: `${topic}-only`, claimOnly: true });
    await until(() => owner.spells.length, 'the claim');
    await until(async () => follower.values().length && (await commitOf(log, topic)) === 5, 'the old records');

    // Paused, it sees no failed fetch.
    const [old] = member.spells;
    old.claim.pause();
    await deleteTopic(admin, topic);
    await makeTopic(peer, { name: topic });
    await peer.append(topic, records(range(count)));
    old.claim.commit(5);
    old.claim.resume();

    await until(() => member.spells[1]?.records.length === count, 'a new claim');
    expect([old.state, member.values().slice(-count)]).toEqual(['abandoned', range(count).map(String)]);
    await until(() => range(count).every((n) => follower.values().includes(`${n}`)), 'the follower');
    await until(async () => (await commitOf(log, topic)) === count, 'the new commit');
    await until(() => owner.spells.length === 2, 'a new claim with claimOnly');
  });

  test('ignores a commit that counts in an earlier topic, but not one copied from another cluster', async (t) => {
    const [log, admin] = await Promise.all([openLog(t, 'kafka'), otherClient(t, 'admin')]);
    const topic = await makeTopic(log);
    await log.append(topic, records(['a', 'b']));
    const member = joinGroup(log, topic);
    await until(() => member.values().length, 'the records');
    await member.stop();
    const [{ metadata }] = (await admin.fetchOffsets({ groupId: topic, topics: [topic] }))[0].partitions;
    t.skip(metadata.includes('//'), 'this broker has no topic ids');

    const consumer = await otherClient(t, 'consumer', { groupId: topic });
    await consumer.subscribe({ topic });
    await consumer.run({ autoCommit: false, eachMessage: async () => {} });
    await consumer.commitOffsets([{ topic, partition: 0, offset: '1', metadata: `${log.identity}/earlier` }]);
    expect(await commitOf(log, topic)).toBeUndefined();
    await consumer.commitOffsets([{ topic, partition: 0, offset: '1', metadata: 'another-cluster/its-topic' }]);
    expect(await commitOf(log, topic)).toBe(1);
  });

  test('notices a topic that was made again on a broker with no topic ids', async (t) => {
    const [proxy, admin] = await Promise.all([startProxy(t), otherClient(t, 'admin')]);
    proxy.onAnswer = hideTopicIds;
    const log = await openLog(t, 'kafka', { brokers: proxy.brokers });
    const topic = await makeTopic(log);
    await log.append(topic, records(['old']));
    const member = joinGroup(log, topic);
    await until(async () => (await commitOf(log, topic)) === 1, 'the old record');
    expect((await admin.fetchOffsets({ groupId: topic, topics: [topic] }))[0].partitions[0].metadata).toBe(
      `${log.identity}//0`,
    );
    member.spells[0].claim.pause();
    await deleteTopic(admin, topic);
    await log.append(await makeTopic(log, { name: topic }), records(['a', 'b']));
    await until(() => member.spells[1]?.records.length, 'a new claim');
    expect(member.values().slice(-2)).toEqual(['a', 'b']);
  });
});
