import { BASE_PATH } from '../session/base.js';
import { inkOn, readableOn } from '../text/colour.js';
import ownLogo from './logo.svg';

// The server writes the operator's brand into the portal's page, and nothing into the console's.
const { dataset, style } = document.documentElement;
const isOwn = dataset.name === undefined;
const assetAt = (name: string | undefined) => name && `${BASE_PATH}/assets/${name}`;

export const brand = {
  isOwn,
  name: dataset.name ?? 'Hookstream',
  logo: isOwn ? ownLogo : assetAt(dataset.logo),
  darkLogo: assetAt(dataset.darkLogo),
};

/** Of the grounds in theme.css, those on which text is hardest to read. */
const GROUNDS = { light: '#eef0f3', dark: '#1e242b' };

const { color } = dataset;
if (color !== undefined) {
  const accent = `light-dark(${readableOn(GROUNDS.light, color)}, ${readableOn(GROUNDS.dark, color)})`;
  style.setProperty('--accent', accent);
  style.setProperty('--graph', accent);
  style.setProperty('--fill', color);
  style.setProperty('--on-fill', inkOn(color));
}
