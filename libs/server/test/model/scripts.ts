import type { Step } from './commands.js';

/** Scripts that once failed, as `explore` printed them. Each is a test. */
export const SCRIPTS: Record<string, Step[]> = {
  'a puller keeps order through failures, a pause and a kill': [
    ['subscribeToPull', { host: 'a', tenant: 'acme' }],
    ['answer', { host: 'a', with: '500' }],
    ['post', { count: 3, tenant: 'acme', key: 'k' }],
    ['post', { count: 25, tenant: 'acme' }],
    ['pause', { level: 'tenant', forSeconds: 600 }],
    ['answer', { host: 'a', with: 'slowly' }],
    ['restart', { by: 'kill', afterMs: 1500, losingIndexes: true }],
  ],
  'a pause is no outage': [
    ['subscribe', { host: 'a', tenant: 'acme' }],
    ['answer', { host: 'a', with: '500' }],
    ['post', { count: 25, tenant: 'acme' }],
    ['pause', { level: 'tenant', forSeconds: 600 }],
  ],
  'a time with no worker is no outage': [
    ['subscribe', { host: 'a', tenant: 'acme' }],
    ['answer', { host: 'a', with: 'hang' }],
    ['trickle', { tenant: 'acme' }],
    ['restart', { by: 'stop', downSeconds: 600 }],
  ],
  'a key whose batch has failed keeps the time that it lost, when a probe then takes its first alone': [
    ['subscribe', { host: 'b', tenant: 'acme', maxMessages: 10 }],
    ['answer', { host: 'b', with: '500' }],
    ['post', { tenant: 'acme', inSeconds: 30 }],
    ['replayAll', {}],
    ['trickle', { url: 'b/1' }],
    ['post', { tenant: 'acme' }],
    ['repeat', { nth: 24, withOtherBody: true }],
    ['post', { count: 25, tenant: 'acme', key: 'l' }],
    ['wait', { seconds: 600 }],
  ],
  'an ordered backlog behind a 404 ends together': [
    ['answer', { host: 'a', with: '404' }],
    ['post', { count: 25, url: 'a/1', key: 'k' }],
  ],
  'an ordered backlog behind a URL that hangs is not tried one by one': [
    ['answer', { host: 'a', with: 'hang' }],
    ['post', { count: 25, url: 'a/2', key: 'k' }],
  ],
  'a retry that fell due with no worker running is still made': [
    ['answer', { host: 'a', with: '429' }],
    ['trickle', { tenant: 'acme', url: 'a/1' }],
    ['restart', { by: 'kill', afterMs: 5, losingIndexes: true, downSeconds: 600 }],
  ],
  'deliveries that were tried expire while a rate holds the last tries of others back': [
    ['subscribe', { host: 'a', tenant: 'acme' }],
    ['answer', { host: 'a', with: '500' }],
    ['post', { count: 25, tenant: 'acme', inSeconds: 30 }],
    ['limit', { ratePerSecond: 0.1 }],
    ['post', { count: 25, tenant: 'acme' }],
  ],
  'a message that gets only 429s, while others pass, is given up': [
    ['subscribe', { host: 'a' }],
    ['answer', { host: 'a', with: '429', onlyIfBad: true }],
    ['post', { firstIsBad: true }],
    ['trickle'],
  ],
  'a backlog ends in time when a URL that was failing can no longer be reached': [
    ['answer', { host: 'a', with: '500' }],
    ['trickle', { url: 'a/1' }],
    ['answer', { host: 'a', with: 'unreachable' }],
  ],
  'a backlog behind a low rate ends once its breaker is open': [
    ['subscribe', { host: 'a', tenant: 'acme' }],
    ['answer', { host: 'a', with: 'hang' }],
    ['limit', { ratePerSecond: 0.1 }],
    ['trickle', { tenant: 'acme' }],
  ],
  'a repeat is known by a node that lost its index': [
    ['post'],
    ['restart', { by: 'stop', downSeconds: 600 }],
    ['repeat'],
    ['restart', { by: 'kill', losingIndexes: true }],
  ],
  'a repeat that is read days later is still a repeat': [
    ['post'],
    ['restart', { by: 'stop', downSeconds: 600 }],
    ['repeat'],
    ['restart', { by: 'stop', losingIndexes: true, downSeconds: 259200 }],
  ],
};
