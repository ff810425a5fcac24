import { existsSync } from 'node:fs';
import { chromium, type Browser } from 'playwright-core';

const firstOf = (...places: (string | undefined)[]) => places.find((path) => path !== undefined && existsSync(path));

export const BROWSERS = {
  Chromium: firstOf(
    process.env.CHROMIUM,
    '/usr/bin/chromium',
    '/usr/bin/chromium-browser',
    '/usr/bin/google-chrome',
    '/Applications/Google Chrome.app/Contents/MacOS/Google Chrome',
  ),
  Firefox: firstOf(
    process.env.FIREFOX,
    '/usr/bin/firefox-esr',
    '/usr/bin/firefox',
    '/Applications/Firefox.app/Contents/MacOS/firefox',
  ),
};

/** In CI a missing browser fails the tests that need one. Elsewhere they are left out. */
export function skips(name: keyof typeof BROWSERS): boolean {
  const isLeftOut = BROWSERS[name] === undefined && process.env.CI !== 'true';
  if (isLeftOut) console.warn(`LEFT OUT: the tests in ${name}. Install it, or name it in ${name.toUpperCase()}.`);
  return isLeftOut;
}

export const skipsBrowser = skips('Chromium');

export function startBrowser(): Promise<Browser> {
  return chromium.launch({ executablePath: BROWSERS.Chromium, args: ['--disable-gpu'] });
}
