import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { ConsoleApp } from './shell/console-app.js';
import { PortalApp } from './shell/portal-app.js';
import './styles/theme.css';
import './styles/layout.css';
import './styles/controls.css';
import './styles/data.css';
import './styles/figures.css';

// Chosen once, by the path that was served: only the portal's may be framed, and a frame must never become the console.
const App = /^\/portal(\/|$)/.test(location.pathname) ? PortalApp : ConsoleApp;

const root = document.getElementById('root');
if (root)
  createRoot(root).render(
    <StrictMode>
      <App />
    </StrictMode>,
  );
