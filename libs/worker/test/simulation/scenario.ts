import { afterEach, expect } from 'vitest';
import type { Behaviour } from './subscribers.js';
import { World, type Posted } from './world.js';

/** The world of the test that is running. */
export let world: World;

afterEach(async () => {
  expect(world.errors).toEqual([]);
  await world.close();
});

export const start = async (settings?: Parameters<typeof World.start>[0]) => void (world = await World.start(settings));
export const range = (count: number) => Array.from({ length: count }, (_, index) => index);
export const answer = (host: string, behaviour: Behaviour) => world.subscribers.behaviours.set(host, behaviour);
export const subscribe = (name: string, settings = {}) => world.time.finish(world.subscribe(name, settings));
export const post = (...messages: Posted[]) =>
  world.time.finish(Promise.all(messages.map((message) => world.post(message))));
export const postMany = (count: number, fields = {}, name = 'm') =>
  post(...range(count).map((index) => ({ id: `${name}${index}`, ...fields })));
export const delivered = (host: string) => world.subscribers.at(host).filter(({ status }) => status === 200);
export const reasons = () => world.deadLetters().map(({ reason }) => reason);
export const routed = (id: string) =>
  world.journal().find(({ kind, message }) => kind === 'routed' && message.id === id);
