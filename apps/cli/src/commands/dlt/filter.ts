import { DEAD_REASONS } from '@hookstream/model';
import { PERIOD_FLAGS } from '../../remote/times.js';
import { choice, endpointFlag, FILTER_FLAGS } from '../shared-flags.js';

export const LETTER_FLAGS = {
  ...FILTER_FLAGS,
  endpoint: endpointFlag,
  reason: choice('--reason <reason>', 'only those given up as', DEAD_REASONS),
  ...PERIOD_FLAGS,
};

export const stateFlag = choice('--state <state>', 'which ones (default: open)', [
  'open',
  'replayed',
  'discarded',
  'all',
]);
