import type { Step } from './commands.js';

/** Scripts that once failed, as `explore` printed them. Each is a test. */
export const SCRIPTS: Record<string, Step[]> = {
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
