"""Django settings. docs/configuration.md lists the environment variables."""

import warnings
from dataclasses import replace
from datetime import timedelta
from importlib.resources import files

import django_stubs_ext
import environ

from thrifty.config import get_preset
from thrifty.errors import ThriftyError
from thriftyweb.home import open_home

django_stubs_ext.monkeypatch()  # Lets Django's classes take type arguments.
env = environ.Env()

THRIFTY_HOME, SECRET_KEY = open_home()
_preset = env.str("THRIFTY_PRESET", "default")
THRIFTY_CONFIG, THRIFTY_IMAGE_CONFIG = get_preset(_preset), get_preset(_preset, sees_images=True)
if _episodes := env.str("THRIFTY_EVALUATION_EPISODES", ""):
    if not (_episodes.isdecimal() and int(_episodes) > 0):
        raise ThriftyError(f"THRIFTY_EVALUATION_EPISODES must be 1 or more, not {_episodes!r}.")
    THRIFTY_CONFIG = replace(THRIFTY_CONFIG, evaluation_episodes=int(_episodes))
    THRIFTY_IMAGE_CONFIG = replace(THRIFTY_IMAGE_CONFIG, evaluation_episodes=int(_episodes))

DEBUG = False
ALLOWED_HOSTS = ["localhost", "127.0.0.1", "[::1]", *env.list("THRIFTY_ALLOWED_HOSTS", default=[])]
CSRF_TRUSTED_ORIGINS = env.list("THRIFTY_TRUSTED_ORIGINS", default=[])
# Cookies ignore ports, so Django's usual names would clash with other sites on localhost.
SESSION_COOKIE_NAME = "thriftyweb_session"
CSRF_COOKIE_NAME = "thriftyweb_csrf"

INSTALLED_APPS = [
    "frontend",
    "thriftyweb",
    "thriftyweb.accounts",
    "thriftyweb.fleet",
    "thriftyweb.training",
    "thriftyweb.dashboard",
    "thriftyweb.experiments",
    "thriftyweb.gateway",
    "thriftyweb.studies",
    "worker",
    "benchmarks",
    "django.contrib.admin",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.sessions",
    "django.contrib.messages",
    "django.contrib.staticfiles",
    "axes",
]

MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "thriftyweb.middleware.content_security_policy",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "thriftyweb.middleware.SignInRequiredMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "axes.middleware.AxesMiddleware",
]

ROOT_URLCONF = "thriftyweb.urls"
ASGI_APPLICATION = "thriftyweb.asgi.application"

TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
                "thriftyweb.gateway.views.stop_button",
            ]
        },
    }
]

DATABASES = {
    "default": {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": THRIFTY_HOME / "db.sqlite3",
        "OPTIONS": {
            # A deferred transaction that goes on to write fails at once, whatever the timeout.
            "transaction_mode": "IMMEDIATE",
            "timeout": 20,
            # FULL, because a robot deletes its journal as soon as a commit is confirmed.
            "init_command": "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL",
        },
        "TEST": {"NAME": THRIFTY_HOME / "test.sqlite3"},
    }
}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"

MEDIA_ROOT = THRIFTY_HOME / "files"
STORAGES = {
    "default": {"BACKEND": "thriftyweb.storage.DurableStorage"},
    "staticfiles": {"BACKEND": "django.contrib.staticfiles.storage.StaticFilesStorage"},
}
DATA_UPLOAD_MAX_MEMORY_SIZE = 16 * 2**20

STATIC_URL = "/static/"
STATICFILES_DIRS = [("plotly", str(files("plotly") / "package_data"))]
WHITENOISE_USE_FINDERS = True  # Straight from the installed package, with no collectstatic.
WHITENOISE_MAX_AGE = 0  # File names carry no hash, so browsers must ask whether they changed.
# WhiteNoise streams synchronously, which is harmless for files this small.
warnings.filterwarnings("ignore", "StreamingHttpResponse must consume synchronous iterators")

AUTH_USER_MODEL = "accounts.User"
AUTHENTICATION_BACKENDS = [
    "axes.backends.AxesStandaloneBackend",
    "django.contrib.auth.backends.ModelBackend",
]
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": f"django.contrib.auth.password_validation.{name}Validator"}
    for name in ("UserAttributeSimilarity", "MinimumLength", "CommonPassword", "NumericPassword")
]
LOGIN_URL = LOGOUT_REDIRECT_URL = "sign_in"
LOGIN_REDIRECT_URL = "fleet"

AXES_FAILURE_LIMIT = 10
AXES_COOLOFF_TIME = timedelta(minutes=10)
AXES_LOCKOUT_PARAMETERS = [["username", "ip_address"]]  # One person cannot lock a whole lab out.
AXES_RESET_ON_SUCCESS = True
AXES_LOCKOUT_TEMPLATE = "accounts/locked_out.html"
AXES_ENABLE_ADMIN = False

NINJA_PAGINATION_CLASS = "thriftyweb.pagination.Pagination"

TIME_ZONE = "UTC"
USE_I18N = False

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {
        "plain": {
            "format": "%(asctime)s " + env.str("THRIFTY_PROCESS", "thriftyweb") + ": %(message)s",
            "datefmt": "%H:%M:%S",
        }
    },
    "handlers": {"console": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["console"], "level": "WARNING"},
    "loggers": {
        **{name: {"level": "INFO"} for name in ("thriftyweb", "robots", "worker")},
        "django": {"level": "ERROR", "handlers": []},
        "axes": {"level": "ERROR"},
    },
}
