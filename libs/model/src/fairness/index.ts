export * from './evicting-shares.js';
export * from './recent.js';
export * from './shares.js';
export * from './slots.js';
export * from './strikes.js';
export * from './turns.js';
