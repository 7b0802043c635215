##@ Build the manual

.PHONY: docs docs-tables

# Any warning fails the build, such as a broken link or anchor, or a page that the index lacks.
docs: $(DEV) ## Build the site in build/docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

docs-tables: $(DEV) ## Rewrite the tables that come from the code
	$(BIN)/python docs/tables.py
