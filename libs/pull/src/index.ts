export { pullConsumers } from './owner/partition-pulls.js';
export { Pulls, type PullsOptions } from './pulls.js';
export { requestMaker } from './request-maker.js';
