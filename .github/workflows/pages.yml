# Publishes the book. In the repository's settings, set Pages > Source to "GitHub Actions".
name: Publish the book

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: pages
  cancel-in-progress: false

jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    # The repository and launch buttons point here.
    env:
      MSIBOOK_REPOSITORY: ${{ github.server_url }}/${{ github.repository }}
      MSIBOOK_BRANCH: ${{ github.ref_name }}
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.12"
          cache: pip
          cache-dependency-path: pyproject.toml
      - run: make install
      - uses: actions/cache@v6
        with:
          path: ~/.cache/msibook
          key: data-${{ hashFiles('msibook/datasets/registry.csv') }}
      # A page whose data cannot be had keeps its stored output, and says so.
      - run: make data
        continue-on-error: true
      - run: .venv/bin/playwright install --with-deps chromium
      - run: make book pdf figures
      - name: Put the PDF and the figures beside the pages
        working-directory: _build
        run: |
          cp msibook.pdf html/
          python -m zipfile --create html/figures.zip figures
      - run: make test-site
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  deploy:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
