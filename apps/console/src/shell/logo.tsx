import { brand } from './brand.js';

/** The stylesheet shows the one for the theme. A logo with no dark twin is given a light ground there. */
export function Logo({ alt }: { alt: string }) {
  const { logo, darkLogo, isOwn } = brand;
  const look = darkLogo ? 'in-light' : isOwn ? '' : 'on-light';
  return (
    <>
      {logo && <img className={`logo ${look}`} src={logo} alt={alt} />}
      {darkLogo && <img className="logo in-dark" src={darkLogo} alt={alt} />}
    </>
  );
}
