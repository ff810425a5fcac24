import { ApiError } from '@hookstream/client';
import { createContext, use, useEffect, useId, useRef, useState, type ComponentProps, type ReactNode } from 'react';
import { Notice } from './states.js';

const ErrorContext = createContext<Error | null | undefined>(undefined);

/** A mistake that the page finds before asking the server, in the server's own form. */
export function fieldProblem(path: string, message: string): ApiError {
  return new ApiError('INVALID_REQUEST', `${path}: ${message}`, { details: [{ path, message }] });
}

/** Shows each detail of a refusal beside the field that has its path as `name`, and any other refusal on top. */
export function Form({
  error,
  onSubmit,
  children,
}: {
  error?: Error | null;
  onSubmit: () => void;
  children: ReactNode;
}) {
  const form = useRef<HTMLFormElement>(null);
  const [unplaced, setUnplaced] = useState<Error>();
  useEffect(() => {
    if (!error) return;
    const field = form.current?.querySelector<HTMLElement>('[aria-invalid=true]');
    field?.closest('details')?.setAttribute('open', '');
    field?.focus();
    if (!field) form.current?.scrollIntoView({ block: 'start' });
    setUnplaced(field ? undefined : error);
  }, [error]);
  return (
    <form
      ref={form}
      className="stack"
      onSubmit={(event) => {
        event.preventDefault();
        onSubmit();
      }}
    >
      {error && error === unplaced && <Notice tone="bad">{error.message}</Notice>}
      <ErrorContext value={error}>{children}</ErrorContext>
    </form>
  );
}

interface FieldProps {
  /** The field's path in the request. */
  name: string;
  label: string;
  hint?: ReactNode;
  value: string;
  onChange: (value: string) => void;
}

function useField({ name, label, hint, value, onChange }: FieldProps) {
  const id = useId();
  const error = use(ErrorContext);
  const isHere = (path: string) => path === name || path.startsWith(`${name}.`) || path.startsWith(`${name}[`);
  const detail = error instanceof ApiError ? error.details.find(({ path }) => isHere(path)) : undefined;
  const problem = detail && `${label}${detail.path === name ? '' : ` (${detail.path})`}: ${detail.message}`;
  const note = problem ?? hint;
  return {
    control: {
      id,
      name,
      value,
      onChange: (event: { target: { value: string } }) => onChange(event.target.value),
      'aria-invalid': problem !== undefined,
      'aria-describedby': note ? `${id}-note` : undefined,
    },
    around: (control: ReactNode) => (
      <div className="field">
        <label htmlFor={id}>{label}</label>
        {control}
        {note && (
          <small id={`${id}-note`} className={problem && 'problem'}>
            {note}
          </small>
        )}
      </div>
    ),
  };
}

type Extras<Tag extends 'input' | 'textarea'> = Omit<ComponentProps<Tag>, keyof FieldProps>;
const AS_TYPED = { autoComplete: 'off', autoCapitalize: 'off', spellCheck: false };

export function TextField({ name, label, hint, value, onChange, ...rest }: FieldProps & Extras<'input'>) {
  const { control, around } = useField({ name, label, hint, value, onChange });
  return around(<input {...AS_TYPED} {...control} {...rest} />);
}

export function NumberField(props: FieldProps & Extras<'input'>) {
  return <TextField type="number" step="any" {...props} />;
}

export function CodeField({ name, label, hint, value, onChange, ...rest }: FieldProps & Extras<'textarea'>) {
  const { control, around } = useField({ name, label, hint, value, onChange });
  return around(<textarea rows={3} {...AS_TYPED} {...control} {...rest} />);
}

/** Values and their labels. */
export function Options({ options }: { options: Record<string, string> }) {
  return Object.entries(options).map(([value, label]) => (
    <option key={value} value={value}>
      {label}
    </option>
  ));
}

export function SelectField({ options, ...props }: FieldProps & { options: Record<string, string> }) {
  const { control, around } = useField(props);
  return around(
    <select {...control}>
      <Options options={options} />
    </select>,
  );
}

export type Bind<Name extends string> = (name: Name) => Pick<FieldProps, 'name' | 'value' | 'onChange'>;

/** The texts of a form's fields, by name. `field` gives the props that bind one. */
export function useDraft<Name extends string>(initial: Record<Name, string>) {
  const [draft, setDraft] = useState(initial);
  const field: Bind<Name> = (name) => ({
    name,
    value: draft[name],
    onChange: (value: string) => setDraft((now) => ({ ...now, [name]: value })),
  });
  return { draft, field };
}

export const numberOf = (text: string) => (text.trim() === '' ? undefined : Number(text));
export const textOf = (text: string) => text.trim() || undefined;
export const listOf = (text: string) => text.split(/[,\n]/).flatMap((item) => textOf(item) ?? []);
