// An OAuth validator for PostgreSQL 18. It admits the token "valid.ROLE" as that role, and fails
// with an error that quotes a token which starts with "quote". The embedded server comes without
// headers, so the few structures of its ABI are declared here.

extern int strcmp(const char *, const char *);
extern int strncmp(const char *, const char *, unsigned long);
extern char *pstrdup(const char *);
extern _Bool errstart(int level, const char *domain);
extern int errmsg(const char *format, ...);
extern void errfinish(const char *file, int line, const char *function);

enum { LEVEL_ERROR = 21 };

static const struct {
  int size, version, max_arguments, max_index_keys, name_length, float8_by_value;
  char abi[32];
  const char *name, *release;
} magic = {sizeof magic, 1800, 100, 32, 64, 1, "PostgreSQL", 0, 0};

const void *Pg_magic_func(void) { return &magic; }

struct verdict {
  _Bool is_authorized;
  char *identity;
};

static _Bool validate(const void *state, const char *token, const char *role, struct verdict *out) {
  if (strncmp(token, "quote", 5) == 0 && errstart(LEVEL_ERROR, 0)) {
    errmsg("cannot parse \"%s\"", token);
    errfinish(__FILE__, __LINE__, __func__);
  }
  out->is_authorized = strncmp(token, "valid.", 6) == 0 && strcmp(token + 6, role) == 0;
  out->identity = pstrdup(role);
  return 1;
}

static const struct {
  unsigned magic;
  void *startup, *shutdown, *validate;
} callbacks = {0x20250220, 0, 0, validate};

const void *_PG_oauth_validator_module_init(void) { return &callbacks; }
